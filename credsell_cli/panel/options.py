"""The defaults of a simulated panel."""

from typing import Final

DEFAULT_CUSTOMERS = 2000
DEFAULT_PERIODS = 5
DEFAULT_PRESET: Final = "personal"
