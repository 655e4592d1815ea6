"""The one PyTensor intensity and likelihood, and the Ops under it."""
