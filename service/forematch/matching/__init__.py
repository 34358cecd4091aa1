"""The mathematics, in NumPy, with no I/O."""
