"""Multivariate Bühlmann-Straub credibility, as Thuring (2012) applies it to cross-selling."""

from credsell_cli.risk.credibility.model import Credibility

__all__ = ["Credibility"]
