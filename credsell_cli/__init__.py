"""Cross-sell scoring, campaign selection and claims studies for insurers.

Every command is also a function here, taking Polars frames or paths. Names load on first
use, so that importing the package (and `credsell --help`) stays quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "CredsellError": "core.errors",
    "DataError": "core.errors",
    "UsageError": "core.errors",
    "ReadOptions": "tables.options",
    "Workspace": "engine.workspace",
    "fit_params": "crosssell.fit",
    "load_parameters": "risk.parameters",
    "score_crosssell": "crosssell.score",
    "backtest": "crosssell.backtest",
    "select_prospects": "campaign.select",
    "what_if": "crosssell.what_if",
    "count_events": "prepare.count_events",
    "addon_sse": "addon.study",
    "fit_tariff": "tariff.fit",
    "apply_tariff": "tariff.apply",
    "simulate_campaign": "campaign.simulate",
    "simulate_policies": "tariff.simulate",
    "pseudoded_fit": "pseudodeductible.fit",
    "pseudoded_score": "pseudodeductible.score",
    "simulate_events": "prepare.simulate",
    "simulate_losses": "pseudodeductible.simulate",
    "simulate_book": "prepare.simulate_book",
    "monitor": "crosssell.monitor",
    "build_panel": "prepare.build_panel",
    "campaign_result": "campaign.result",
    "simulate_outcomes": "campaign.simulate_outcomes",
    "simulate_panel": "panel.simulate",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
