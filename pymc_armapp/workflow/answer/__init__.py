"""The answer: the chosen model's estimate, and the shares over all the candidates."""
