"""What a run found, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from credsell_cli.cli.run import FinishedStep
from credsell_cli.pipeline.plan import Step

CALL_LIST, REPORT = "call_list.csv", "report.html"


@dataclass(frozen=True)
class RunResult:
    """The steps that ran, in order. `failure` says why the gate stopped the rest, if it did."""

    steps: Mapping[Step, FinishedStep]
    failure: str | None
    warnings: tuple[str, ...]

    def of(self, command: str) -> FinishedStep:
        return next(outcome for step, outcome in self.steps.items() if step.command == command)

    @property
    def seed(self) -> int:
        return self.of("backtest").result.facts()["seed"]

    def facts(self) -> dict[str, Any]:
        return {
            "passed": self.failure is None,
            "failure": self.failure,
            "steps": {step.label: outcome.result.facts() for step, outcome in self.steps.items()},
        }
