"""Tariffs: regressions for claim frequency, claim size and the chance of a sale.

Only fitting needs glum. Reading and applying a saved tariff takes NumPy and SciPy.
"""
