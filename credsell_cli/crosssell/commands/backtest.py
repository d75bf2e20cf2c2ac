"""credsell backtest"""

from dataclasses import asdict
from typing import Annotated

from credsell_cli.cli.options import MODEL, OUTPUT, PanelArgument, Reading, Reporting, option
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import GateError
from credsell_cli.crosssell.commands.options import Bins, DecilesFile, Fitting, ModelName
from credsell_cli.crosssell.options import BINS, FOLDS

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
    test_period: Annotated[
        list[str] | None,
        option(
            help="A period to predict from earlier ones; repeatable. Default: up to the last 3.",
            metavar="T",
            panel=TEST,
        ),
    ] = None,
    forward: Annotated[
        bool, option("--forward/--no-forward", help="Test on later periods too.", panel=TEST)
    ] = True,
    min_forward_gain: Annotated[
        float | None,
        option(help="Exit 3 if the best mean forward gain is lower: 0.2 is 20%.", panel=TEST),
    ] = None,
    min_gain: Annotated[
        float | None, option(help="The same for the same-period gain.", panel=TEST)
    ] = None,
    model: Annotated[
        list[ModelName] | None,
        option(help="A risk model; repeat to compare. Default: credibility.", panel=MODEL),
    ] = None,
    deciles: DecilesFile = None,
    forward_deciles: Annotated[
        str | None,
        option(help="Write the forward test's table of bins.", metavar="FILE", panel=OUTPUT),
    ] = None,
    bins: Bins = BINS,
) -> None:
    """Test whether scores beat the tariff on unseen customers and periods.

    Example:
      credsell backtest sample_data/simulated_panel.csv --min-forward-gain 0.002
    """
    from credsell_cli.crosssell.backtest import backtest
    from credsell_cli.crosssell.display.backtest import summarise

    with Run(showing, inputs=[panel], tables=[deciles, forward_deciles], seed=fitting.seed) as run:
        result = backtest(
            panel,
            models=[name.value for name in model or ()],
            targets=target,
            folds=folds,
            holdout=holdout,
            bins=bins,
            min_gain=min_gain,
            test_periods=test_period,
            min_forward_gain=min_forward_gain,
            forward=forward,
            **asdict(fitting),
            read=reading.options,
            progress=run.progress,
        )
        run.write_table(deciles, (result if result.gains else result.headline).deciles)
        later = result.forward.deciles if result.forward else result.deciles.clear()
        run.write_table(forward_deciles, later)
        run.finish(result, summarise)
    if not result.passed:
        raise GateError("\n".join(result.failures))
