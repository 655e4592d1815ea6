"""Races against other libraries and against plain PyMC. Start them with ``benchmarks/run``."""
