"""credsell simulate panel"""

from typing import Annotated, Literal

from credsell_cli.cli.options import MODEL, OUTPUT, Seed, Showing, option
from credsell_cli.cli.run import Run
from credsell_cli.core.options import DEFAULT_SEED, MOST_SIMULATED_ROWS
from credsell_cli.panel.options import DEFAULT_CUSTOMERS, DEFAULT_PERIODS, DEFAULT_PRESET


def simulate_panel_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="The panel to write.", metavar="FILE", panel=OUTPUT)
    ],
    truth: Annotated[
        str | None, option(help="Write the true parameters.", metavar="FILE.json", panel=OUTPUT)
    ] = None,
    profiles: Annotated[
        str | None, option(help="Write each true risk profile.", metavar="FILE", panel=OUTPUT)
    ] = None,
    text_ids: Annotated[
        bool, option("--text-ids", help="Write ids like C000000001.", panel=OUTPUT)
    ] = False,
    customers: Annotated[
        int,
        option(help=f"How many customers, for up to {MOST_SIMULATED_ROWS:,} rows.", panel=MODEL),
    ] = DEFAULT_CUSTOMERS,
    periods: Annotated[int, option(help="How many years.", panel=MODEL)] = DEFAULT_PERIODS,
    preset: Annotated[
        Literal["personal", "households"],
        option(help="Personal lines, or motor guarantees in households.", panel=MODEL),
    ] = DEFAULT_PRESET,
    products: Annotated[
        int | None, option(help="How many products, all equally correlated.", panel=MODEL)
    ] = None,
    correlation: Annotated[
        float | None, option(help="One correlation for all log profiles.", panel=MODEL)
    ] = None,
    holding: Annotated[
        float | None, option(help="The chance of holding each product.", panel=MODEL)
    ] = None,
    shocks: Annotated[
        float,
        option(help="Log s.d. of a shock to all of a customer's products in a year.", panel=MODEL),
    ] = 0.0,
    amounts: Annotated[
        bool, option("--amounts", help="Add the cost of claims, for --cost.", panel=MODEL)
    ] = False,
    size_exponent: Annotated[
        float | None,
        option(help="Add amounts whose mean goes as the profile to this power.", panel=MODEL),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Simulate claims by customer, year and product.

    Example:
      credsell simulate panel -o panel.csv --customers 2000 --truth truth.json
    """
    from credsell_cli.crosssell.display.simulate import summarise
    from credsell_cli.panel.simulate import simulate_panel

    with Run(showing, tables=[output, profiles], documents=[truth]) as run:
        result = simulate_panel(
            customers,
            periods=periods,
            preset=preset,
            products=products,
            correlation=correlation,
            holding=holding,
            shocks=shocks,
            amounts=amounts,
            size_exponent=size_exponent,
            text_ids=text_ids,
            seed=seed,
        )
        run.write_table(output, result.panel)
        run.write_table(profiles, result.profiles)
        run.write_document(truth, result.truth())
        run.finish(result, summarise)
