"""The steps behind `fit_tariff` and `apply_tariff`."""
