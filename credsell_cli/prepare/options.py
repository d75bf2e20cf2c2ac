"""Defaults of the commands that prepare a panel."""

SIMULATED_CUSTOMERS = 600
