"""The mathematics, on NumPy arrays: no files and no printing."""
