"""The risk models, by the name that `--model` and parameter files use."""

from importlib import import_module
from typing import TYPE_CHECKING

from credsell_cli.core.errors import UsageError, listed

if TYPE_CHECKING:
    from credsell_cli.risk.protocol import RiskModel

# The class of each model, which lives in the module of the model's name and loads on use.
MODELS = {"credibility": "Credibility", "lognormal": "Lognormal"}
DEFAULT_MODEL = "credibility"


def model_named(name: str) -> type["RiskModel"]:
    if name not in MODELS:
        raise UsageError(f"There is no model '{name}'. Choose from: {listed(MODELS)}.")
    return getattr(import_module(f"{__package__}.{name}"), MODELS[name])
