"""Models of customers' hidden risk profiles, on NumPy arrays."""
