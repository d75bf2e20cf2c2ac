"""credsell backtest"""

from dataclasses import asdict
from typing import Annotated

from credsell_cli.cli.options import MODEL, PanelArgument, Reading, Reporting, option
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import GateError
from credsell_cli.crosssell.commands.options import Bins, DecilesFile, Fitting, ModelName
from credsell_cli.crosssell.options import (
    BINS,
    FOLDS,
)

TEST = "The test"


def backtest_command(
    fitting: Fitting,
    reading: Reading,
    showing: Reporting,
    panel: PanelArgument,
    folds: Annotated[
        int | None,
        option(help=f"Test every customer, in so many folds. Default: {FOLDS}.", panel=TEST),
    ] = None,
    holdout: Annotated[
        float | None, option(help="Test only this share of customers.", panel=TEST)
    ] = None,
    target: Annotated[
        list[str] | None,
        option(help="A product to test; repeatable. Default: all.", metavar="P", panel=TEST),
    ] = None,
    min_gain: Annotated[
        float | None,
        option(help="Exit 3 if the best mean gain is lower: 0.2 is 20%.", panel=TEST),
    ] = None,
    model: Annotated[
        list[ModelName] | None,
        option(help="A risk model; repeat to compare. Default: credibility.", panel=MODEL),
    ] = None,
    deciles: DecilesFile = None,
    bins: Bins = BINS,
) -> None:
    """Test whether cross-sell scores beat the tariff on unseen customers.

    Example:
      credsell backtest sample_data/simulated_panel.csv --min-gain 0.01
    """
    from credsell_cli.crosssell.backtest import backtest
    from credsell_cli.crosssell.display.backtest import summarise

    with Run(showing, inputs=[panel], tables=[deciles], seed=fitting.seed) as run:
        result = backtest(
            panel,
            models=[name.value for name in model or ()],
            targets=target,
            folds=folds,
            holdout=holdout,
            bins=bins,
            min_gain=min_gain,
            **asdict(fitting),
            read=reading.options,
            progress=run.progress,
        )
        run.write_table(deciles, result.deciles)
        run.finish(result, summarise)
    if not result.passed:
        raise GateError(f"--min-gain: the mean gain is {result.mean_gain:.4f}, below {min_gain:g}.")
