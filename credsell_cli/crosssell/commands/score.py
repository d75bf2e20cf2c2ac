"""credsell score-crosssell"""

from typing import Annotated

from credsell_cli.cli.options import (
    MODEL,
    OUTPUT,
    PanelArgument,
    Reading,
    Reporting,
    Scaling,
    assignments,
    option,
)
from credsell_cli.cli.run import Run
from credsell_cli.crosssell.commands.options import Bins, DecilesFile, LatestHousehold
from credsell_cli.crosssell.options import (
    BINS,
)

WHO = "Who is scored"


def score_crosssell_command(
    reading: Reading,
    scaling: Scaling,
    showing: Reporting,
    panel: PanelArgument,
    params: Annotated[
        str, option(help="Parameters from fit-params.", metavar="FILE.json", panel=MODEL)
    ],
    output: Annotated[
        str | None, option("--output", "-o", help="Write the scores.", metavar="FILE", panel=OUTPUT)
    ] = None,
    target: Annotated[
        list[str] | None,
        option(help="A product to score; repeatable. Default: all.", metavar="P", panel=WHO),
    ] = None,
    cover: Annotated[
        list[str] | None,
        option(help="Also score a cover of several products.", metavar="NAME=P+P", panel=WHO),
    ] = None,
    include_holders: Annotated[
        bool, option("--include-holders", help="Score those who hold it too.", panel=WHO)
    ] = False,
    active_in: Annotated[
        str | None, option(help="Only those who hold something then.", metavar="PERIOD", panel=WHO)
    ] = None,
    source: Annotated[
        list[str] | None,
        option("--from", help="Use only this product; repeatable.", metavar="P", panel=MODEL),
    ] = None,
    latest_household: LatestHousehold = False,
    deciles: DecilesFile = None,
    bins: Bins = BINS,
) -> None:
    """Rank customers by their risk in products they do not hold yet.

    Example:
      credsell fit-params sample_data/simulated_panel.csv -o params.json
      credsell score-crosssell sample_data/simulated_panel.csv \\
        --params params.json --target content -o scores.csv
    """
    from credsell_cli.crosssell.display.score import summarise
    from credsell_cli.crosssell.score import score_crosssell

    with Run(showing, inputs=[panel, params], tables=[output, deciles], scaling=scaling) as run:
        result = score_crosssell(
            panel,
            params,
            targets=target,
            sources=source,
            covers=assignments(cover, "--cover", "NAME=PRODUCT+PRODUCT"),
            include_holders=include_holders,
            active_in=active_in,
            bins=bins,
            latest_household=latest_household,
            read=reading.options,
            workspace=run.workspace,
            progress=run.progress,
        )
        run.write_table(output, result.scores)
        run.write_table(deciles, result.deciles)
        run.finish(result, summarise)
