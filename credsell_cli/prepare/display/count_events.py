"""The summary of `count-events`."""

import shlex

from credsell_cli.core.errors import counted
from credsell_cli.core.products import BOTH
from credsell_cli.display.summary import Grid, Summary, number, percent
from credsell_cli.prepare.count_events import EventCounts

_ROWS_ON_SCREEN = 20


def summarise(result: EventCounts) -> Summary:
    finding = [
        f"Found {counted(result.events, 'event')} in {counted(result.claim_rows, 'claim row')}."
    ]
    if result.events:
        finding.append(
            f"{result.joint_events:,} ({percent(result.joint_events / result.events)}) "
            "triggered more than one guarantee."
        )
    headers = ["product", "triggers", "events", *["expected"] * result.is_panel]
    rows = [
        [
            kind.product,
            " and ".join(kind.guarantees) if kind.is_joint else f"{kind.product} only",
            f"{kind.events:,}",
            *[number(kind.expected, 1)] * result.is_panel,
        ]
        for kind in result.kinds
    ]
    more = len(rows) - _ROWS_ON_SCREEN
    note = f"--json lists {counted(more, 'more product')}." if more > 0 else ""
    grid = Grid("Events by what they triggered", headers, rows[:_ROWS_ON_SCREEN], note)
    return Summary("Events", finding, [grid], [*_next_steps(result), *_lasting_names(result)])


def _next_steps(result: EventCounts) -> list[str]:
    if not result.is_panel:
        return [
            "These are counts only. For a panel, with expected claims and the customers who had "
            "no claim, add --policies."
        ]
    flags = [
        "--cover " + shlex.quote(f"{name}_cover={'+'.join(products)}")
        for name, products in list(result.covers.items())[:4]
    ]
    return [f"To score whole guarantees, add: {' '.join(flags)}"] if flags else []


def _lasting_names(result: EventCounts) -> list[str]:
    return [
        f"To keep the name '{BOTH}' if a later list has a third guarantee, give "
        f"--joint {shlex.quote(BOTH + '=' + '+'.join(kind.guarantees))}."
        for kind in result.kinds
        if kind.is_joint and kind.product == BOTH and len(result.kinds) <= 3
    ]
