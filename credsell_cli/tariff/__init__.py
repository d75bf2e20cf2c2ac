"""Tariffs: `fit-tariff`, `apply-tariff` and `simulate policies`."""
