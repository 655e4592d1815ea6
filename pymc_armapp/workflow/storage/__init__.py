"""Saved fits, and the folder that holds them."""
