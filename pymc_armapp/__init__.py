"""The ARMA point process and INARMA counts for PyMC."""
