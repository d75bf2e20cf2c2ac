"""Which options a key at the top of a `--config` file may set.

Commands have options of one name that mean different things: one reads `--policies` and another
writes it. So a shared key sets only options that are known to mean the same, which are

- those with one declaration, and so the same help;
- those that all name an output;
- those that `MEANINGS` puts together.

Any other option of that name needs the key under its command's heading. A new option is thus never
set by a key that was written for an older one.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from credsell_cli.core.errors import UsageError
from credsell_cli.core.progress import notify

_PATH = re.compile(r"(FILE|TABLE|DIR|FOLDER)(\.\w+)?")


@dataclass(frozen=True)
class Meaning:
    """The commands in which a key means one thing, and the values that show it is meant so.

    If that test is `doubtful`, a command stops at a value that fails it.
    """

    commands: str
    fits: Callable[[Any], bool] = lambda _: True
    doubtful: bool = False


def _is_number(value: Any) -> bool:
    return re.fullmatch(r"[\[\]0-9.,eE+\-' ]+", str(value)) is not None


def _is_small(value: Any) -> bool:
    """A charge per unit of variance is far below 0.1, and a relative risk aversion above it."""
    try:
        return float(value) < 0.1
    except (TypeError, ValueError):
        return True


def _is_text(value: Any) -> bool:
    return not _is_number(value)


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"[/*]|\.\w+$", value))


MEANINGS = {
    "as-of": [Meaning("build-panel")],
    "claims": [Meaning("run", _is_path), Meaning("what-if", lambda value: not _is_path(value))],
    "confidence": [Meaning("select addon-sse")],
    "cover": [Meaning("score-crosssell what-if")],
    "customers": [
        Meaning("simulate.panel simulate.book simulate.campaign", _is_number),
        Meaning("simulate.policies simulate.events", _is_number),
        Meaning("select", _is_text),
    ],
    "exclude": [Meaning("score-crosssell select")],
    "expected": [Meaning("what-if select")],
    "from": [Meaning("score-crosssell what-if")],
    "holdout": [Meaning("backtest fit-tariff")],
    "households": [
        Meaning("simulate.losses", _is_number),
        Meaning("pseudoded-fit", _is_text),
    ],
    "include-holders": [Meaning("score-crosssell select")],
    "joint": [Meaning("what-if")],
    "min-gain": [Meaning("backtest")],
    "model": [Meaning("fit-params backtest")],
    "offer": [
        Meaning("pseudoded-fit pseudoded-score", _is_number),
        Meaning("addon-sse", _is_text),
    ],
    "offers": [Meaning("select")],
    "parameter-risk": [Meaning("select simulate.campaign")],
    "params": [Meaning("score-crosssell monitor pseudoded-score")],
    "period": [Meaning("build-panel")],
    "policies": [Meaning("count-events run")],
    "product": [Meaning("addon-sse build-panel fit-tariff apply-tariff simulate.campaign")],
    "risk-aversion": [
        Meaning("select", _is_small, doubtful=True),
        Meaning("addon-sse", lambda value: not _is_small(value), doubtful=True),
    ],
    "sales": [Meaning("run")],
    "severity-cv": [Meaning("select simulate.campaign")],
    "shocks": [Meaning("fit-params backtest")],
    "target": [Meaning("score-crosssell backtest what-if")],
    "test-period": [Meaning("addon-sse")],
    "threshold": [Meaning("pseudoded-fit pseudoded-score simulate.losses")],
    "years": [Meaning("what-if simulate.losses")],
}
"""What a shared key means where its options are declared differently."""


def is_output(option: Any) -> bool:
    """An option declares that it names an output by taking a path under the heading Output."""
    return option.rich_help_panel == "Output" and bool(_PATH.fullmatch(option.metavar or ""))


def meanings(key: str, namesakes: Mapping[str, Any]) -> list[Meaning]:
    """What a shared key can mean, given each command's option of that name."""
    if key in MEANINGS:
        return MEANINGS[key]
    declarations = {is_output(option) or option.help for option in namesakes.values()}
    return [Meaning(" ".join(namesakes))] if len(declarations) == 1 else []


def shared_default(
    path: str, key: str, value: Any, command: str, namesakes: Mapping[str, Any]
) -> Callable[[], Any] | None:
    """None if the shared key sets the command's option. Else what to call if no flag does.

    That refuses the key if it may have been meant for this command, or would name its output.
    Otherwise it gives the option's own default, with a note.
    """
    option, known = namesakes[command], meanings(key, namesakes)
    alike = {name for name, other in namesakes.items() if other.help == option.help}
    own = [meaning for meaning in known if alike & set(meaning.commands.split())]
    if any(meaning.fits(value) for meaning in own):
        return None
    problem = (
        f"{path}: '{key}' at the top of the file does not set --{key} in "
        f"{command.replace('.', ' ')}, because that option "
        f"{'names an output here and not' if is_output(option) else 'means something else'} "
        "in another command.\nPut the key under the heading of each command that it is for, "
        f"such as [{next((m.commands.split()[0] for m in known if m.fits(value)), command)}]."
    )

    @cache  # The parser may ask twice.
    def instead() -> Any:
        if not known or is_output(option) or any(meaning.doubtful for meaning in own):
            raise UsageError(problem)
        notify(problem)
        return option.default

    return instead
