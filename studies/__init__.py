"""Simulation studies of the package. Run one from the repository: ``python -m studies.NAME``."""
