"""Poisson claims with lognormal risk profiles, correlated across products and households.

After Pechon, Denuit and Trufin (2019). The formulas are in docs/methods/lognormal.md.
"""

from credsell_cli.risk.lognormal.model import Lognormal

__all__ = ["Lognormal"]
