"""Unclaimed losses: `pseudoded-fit` and `pseudoded-score`."""
