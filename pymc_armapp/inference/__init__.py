"""The step method, MCEM and ready-made models."""
