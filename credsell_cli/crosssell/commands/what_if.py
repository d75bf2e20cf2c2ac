"""credsell what-if"""

from typing import Annotated

import typer

from credsell_cli.cli.options import OUTPUT, Reporting, assignments, option
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import UsageError
from credsell_cli.crosssell.options import (
    YEARS,
)

WHO, SHOWN = "The policyholder", "What is shown"


def what_if_command(
    showing: Reporting,
    params: Annotated[
        str, typer.Argument(metavar="PARAMS", help="A parameter file of either model.")
    ],
    expected: Annotated[
        list[str] | None,
        option(
            help="A year's expected claims in a product, or X alone for all; repeatable. "
            "Default: the fitted book's means.",
            metavar="P=X",
            panel=WHO,
        ),
    ] = None,
    source: Annotated[
        list[str] | None,
        option("--from", help="Holds only this product; repeatable.", metavar="P", panel=WHO),
    ] = None,
    years: Annotated[int, option(help="The most years observed.", panel=WHO)] = YEARS,
    periods_per_year: Annotated[
        int | None,
        option(help="12 for a monthly panel. Default: as its labels showed.", panel=WHO),
    ] = None,
    claims: Annotated[
        list[str] | None,
        option(help="Add a record with these claims; repeatable.", metavar="P+P", panel=WHO),
    ] = None,
    target: Annotated[
        list[str] | None,
        option(help="A product to correct; repeatable. Default: all.", metavar="P", panel=SHOWN),
    ] = None,
    cover: Annotated[
        list[str] | None,
        option(help="Also correct a cover of several products.", metavar="NAME=P+P", panel=SHOWN),
    ] = None,
    joint: Annotated[
        list[str] | None,
        option(
            help="Compare one joint event with separate claims, as in both=tpl+md. "
            "Default: the joint products that count-events makes.",
            metavar="P=P+P",
            panel=SHOWN,
        ),
    ] = None,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write every factor.", metavar="FILE", panel=OUTPUT),
    ] = None,
) -> None:
    """Show how years observed and claims correct a customer's expected claims.

    Example:
      credsell what-if sample_data/pechon_parameters.json \\
        --cover TPL=tpl+both --cover MD=md+both
    """
    from credsell_cli.crosssell.display.what_if import summarise
    from credsell_cli.crosssell.what_if import what_if
    from credsell_cli.risk.parameters import load_parameters

    with Run(showing, inputs=[params], tables=[output]) as run:
        parameters = load_parameters(params)
        result = what_if(
            parameters,
            expected=_rates(expected or [], parameters.model.products),
            years=years,
            periods_per_year=periods_per_year,
            targets=target,
            sources=source,
            covers=assignments(cover, "--cover", "NAME=PRODUCT+PRODUCT"),
            joint=assignments(joint, "--joint", "PRODUCT=PRODUCT+PRODUCT"),
            claims=claims or (),
        )
        run.write_table(output, result.table)
        run.finish(result, summarise)


def _rates(items: list[str], products: tuple[str, ...]) -> dict[str, float]:
    """The values of --expected. One with a product's name wins over one without."""
    rates: dict[str, float] = {}
    for item in sorted(items, key=lambda item: "=" in item):
        name, named, value = item.rpartition("=")
        try:
            rates |= dict.fromkeys([name.strip()] if named else products, float(value))
        except ValueError:
            raise UsageError(f"--expected {item}: write it as PRODUCT=NUMBER or NUMBER.") from None
    return rates
