"""Choosing among the ready-made models: fitting each candidate, and the search."""
