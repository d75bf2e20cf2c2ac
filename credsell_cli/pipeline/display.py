"""A run's summary: the decision first, and then its evidence, back to the data."""

from dataclasses import replace

from credsell_cli.display.summary import Summary
from credsell_cli.pipeline.result import CALL_LIST, REPORT, RunResult

_TITLES = {
    "select": "What the campaign should earn",
    "backtest": "Whether the scores can be trusted",
    "score-crosssell": "The prospects",
    "fit-params": "How risk is related across products",
    "apply-tariff": "The prices",
    "fit-tariff": "The {} tariff",
    "build-panel": "The data",
}


def summarise(result: RunResult) -> Summary:
    sections = [
        replace(outcome.summary, title=title.format(step.name))
        for command, title in _TITLES.items()
        for step, outcome in result.steps.items()
        if step.command == command
    ]
    tested = result.of("backtest").summary.finding
    if result.failure is not None:
        stopped = "No call list was made, because the scores failed the plan's test."
        return Summary("Campaign stopped", [stopped, *tested], sections=sections)
    return Summary(
        "Campaign",
        [*result.of("select").summary.finding[:2], tested[0]],
        notes=[f"{CALL_LIST} holds only the people to contact. {REPORT} has the evidence."],
        sections=sections,
    )
