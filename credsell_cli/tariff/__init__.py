"""Tariffs: `fit-tariff` and `apply-tariff`."""
