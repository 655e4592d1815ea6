"""The likelihood of counts, on symbols or on numbers."""
