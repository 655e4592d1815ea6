"""INARMA at work on numbers."""
