"""credsell score-crosssell"""

from dataclasses import asdict
from typing import Annotated

from credsell_cli.cli.options import (
    MODEL,
    OUTPUT,
    Exclude,
    ExcludeAsOf,
    PanelArgument,
    Reading,
    Reporting,
    Scaling,
    assignments,
    option,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import UsageError
from credsell_cli.crosssell.commands.options import (
    DEFAULT_MODEL_NAME,
    Bins,
    DecilesFile,
    Fitting,
    Model,
)
from credsell_cli.crosssell.options import (
    BINS,
)

WHO = "Who is scored"


def score_crosssell_command(
    fitting: Fitting,
    reading: Reading,
    scaling: Scaling,
    showing: Reporting,
    panel: PanelArgument,
    params: Annotated[
        str | None, option(help="Parameters from fit-params.", metavar="FILE.json", panel=MODEL)
    ] = None,
    fit: Annotated[
        bool, option("--fit", help="Fit them in the same read, as set below.", panel=MODEL)
    ] = False,
    model: Model = DEFAULT_MODEL_NAME,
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
    exclude: Exclude = None,
    as_of: ExcludeAsOf = None,
    reasons: Annotated[
        bool, option("--reasons", help="Add each product's effect, and words.", panel=OUTPUT)
    ] = False,
    save_params: Annotated[
        str | None, option(help="Write what --fit found.", metavar="FILE.json", panel=OUTPUT)
    ] = None,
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

    if save_params is not None and not fit:
        raise UsageError("--save-params needs --fit.")
    with Run(
        showing,
        inputs=[panel, params, *(exclude or ())],
        tables=[output, deciles],
        documents=[save_params],
        seed=fitting.seed if fit else None,
        scaling=scaling,
    ) as run:
        result = score_crosssell(
            panel,
            params,
            targets=target,
            sources=source,
            covers=assignments(cover, "--cover", "NAME=PRODUCT+PRODUCT"),
            include_holders=include_holders,
            active_in=active_in,
            bins=bins,
            exclude=exclude,
            as_of=as_of,
            reasons=reasons,
            fit=fit,
            model=model.value,
            **asdict(fitting),
            read=reading.options,
            workspace=run.workspace,
            progress=run.progress,
        )
        run.write_table(output, result.scores)
        run.write_table(deciles, result.deciles)
        if result.fitted is not None:
            run.write_document(save_params, result.fitted.to_document())
        run.finish(result, summarise)
