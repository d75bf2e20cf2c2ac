"""`credsell simulate policies`"""

from typing import Annotated

from credsell_cli.commands.options import DEFAULT_SEED, MODEL, OUTPUT, Seed, Showing, option
from credsell_cli.commands.run import Run


def command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the policies.", metavar="TABLE", panel=OUTPUT)
    ],
    sales: Annotated[
        str | None, option(help="Write a past campaign too.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    customers: Annotated[int, option(help="How many.", metavar="N", panel=MODEL)] = 1000,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make policies with rating factors and no tariff, for `fit-tariff`.

    Example:
      credsell simulate policies -o policies.csv --sales sales.csv
    """
    from credsell_cli.display.simulate_policies import summarise
    from credsell_cli.jobs.simulate_policies import simulate_policies

    with Run(showing, tables=[output, sales], seed=seed) as run:
        result = simulate_policies(customers=customers, seed=seed)
        run.write_table(output, result.policies)
        run.write_table(sales, result.sales)
        run.finish(result, summarise)
