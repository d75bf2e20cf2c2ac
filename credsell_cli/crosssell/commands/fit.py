"""credsell fit-params"""

from dataclasses import asdict
from typing import Annotated

from credsell_cli.cli.options import (
    OUTPUT,
    PanelArgument,
    Reading,
    Reporting,
    Scaling,
    option,
)
from credsell_cli.cli.run import Run
from credsell_cli.crosssell.commands.options import DEFAULT_MODEL_NAME, Fitting, Model


def fit_params_command(
    fitting: Fitting,
    reading: Reading,
    scaling: Scaling,
    showing: Reporting,
    panel: PanelArgument,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write the parameters.", metavar="FILE.json", panel=OUTPUT),
    ] = None,
    model: Model = DEFAULT_MODEL_NAME,
) -> None:
    """Estimate how customers' risk varies and is related across products.

    Example:
      credsell fit-params sample_data/simulated_panel.csv -o params.json
    """
    from credsell_cli.crosssell.display.fit import summarise
    from credsell_cli.crosssell.fit import fit_params

    with Run(
        showing, inputs=[panel], documents=[output], seed=fitting.seed, scaling=scaling
    ) as run:
        result = fit_params(
            panel,
            model=model.value,
            **asdict(fitting),
            read=reading.options,
            workspace=run.workspace,
            progress=run.progress,
        )
        run.write_document(output, result.to_document())
        run.finish(result, summarise)
