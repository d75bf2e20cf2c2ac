"""Cross-sell scoring, campaign selection and claims studies for insurers.

Every command is also a function here, taking Polars frames or paths. Names load on first
use, so that importing the package (and `credsell --help`) stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "CredsellError": "errors",
    "DataError": "errors",
    "UsageError": "errors",
    "ReadOptions": "tables.options",
    "Workspace": "jobs.workspace",
    "fit_params": "jobs.fit",
    "load_parameters": "jobs.parameters",
    "score_crosssell": "jobs.score",
    "backtest": "jobs.backtest",
    "select_prospects": "jobs.select",
    "what_if": "jobs.what_if",
    "count_events": "jobs.count_events",
    "addon_sse": "jobs.addon_sse",
    "fit_tariff": "jobs.fit_tariff",
    "apply_tariff": "jobs.apply_tariff",
    "simulate_campaign": "jobs.simulate_campaign",
    "simulate_policies": "jobs.simulate_policies",
    "pseudoded_fit": "jobs.pseudoded_fit",
    "pseudoded_score": "jobs.pseudoded_score",
    "simulate_events": "jobs.simulate_events",
    "simulate_losses": "jobs.simulate_losses",
    "simulate_panel": "jobs.simulate_panel",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
