"""The steps behind `tables.read`, which the docstring of `tables` goes through in order."""
