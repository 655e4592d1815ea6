"""The numeric side of the point process."""
