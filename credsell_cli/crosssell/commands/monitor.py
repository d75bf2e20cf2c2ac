"""credsell monitor"""

from typing import Annotated

from credsell_cli.cli.options import Reading, Reporting, option, table_argument
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import GateError
from credsell_cli.crosssell.commands.options import Bins, DecilesFile
from credsell_cli.crosssell.options import BINS, TOLERANCE

CHECK = "The check"


def monitor_command(
    reading: Reading,
    showing: Reporting,
    scores: Annotated[str, table_argument("SCORES", "Scores as score-crosssell wrote them")],
    panel: Annotated[
        str, table_argument("PANEL", "The claims and expected claims that came later")
    ],
    period: Annotated[
        list[str] | None,
        option(help="A period to judge on; repeatable. Default: all.", metavar="T", panel=CHECK),
    ] = None,
    min_gain: Annotated[
        float | None,
        option(help="Exit 3 if the gain over the tariff is lower: 0.2 is 20%.", panel=CHECK),
    ] = None,
    tolerance: Annotated[
        float, option(help="An error in level that is too small to act on.", panel=CHECK)
    ] = TOLERANCE,
    params: Annotated[
        str | None,
        option(
            help="The scores' parameters, for a panel without a tariff.",
            metavar="FILE.json",
            panel=CHECK,
        ),
    ] = None,
    deciles: DecilesFile = None,
    bins: Bins = BINS,
) -> None:
    """Hold scores already issued against the claims that came later.

    Example:
      credsell monitor sample_data/simulated_scores.csv \\
        sample_data/simulated_panel.csv --period 2024 --period 2025
    """
    from credsell_cli.crosssell.display.monitor import summarise
    from credsell_cli.crosssell.monitor import monitor

    with Run(showing, inputs=[scores, panel, params], tables=[deciles]) as run:
        result = monitor(
            scores,
            panel,
            periods=period,
            min_gain=min_gain,
            tolerance=tolerance,
            params=params,
            bins=bins,
            read=reading.options,
        )
        run.write_table(deciles, result.deciles)
        run.finish(result, summarise)
    if not result.passed:
        found = "unknown" if result.gain is None else f"{result.gain:.4f}, below {min_gain:g}"
        raise GateError(f"--min-gain: the gain is {found}. The verdict is {result.verdict}.")
