"""`credsell simulate campaign`"""

from typing import Annotated

from credsell_cli.commands.options import DEFAULT_SEED, MODEL, OUTPUT, Seed, Showing, option
from credsell_cli.commands.run import Run


def command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the campaign.", metavar="TABLE", panel=OUTPUT)
    ],
    customers: Annotated[int, option(help="How many.", metavar="N", panel=MODEL)] = 3000,
    product: Annotated[
        list[str] | None,
        option(help="A product on offer; repeatable. Default: motor.", metavar="NAME", panel=MODEL),
    ] = None,
    severity_cv: Annotated[
        float, option(help="Let claim sizes vary, and add observed_cost.", metavar="X", panel=MODEL)
    ] = 0.0,
    parameter_risk: Annotated[
        bool, option("--parameter-risk", help="Let true profiles differ from scores.", panel=MODEL)
    ] = False,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make a past campaign for `select`: scores, economics, sales and claims.

    Example:
      credsell simulate campaign -o campaign.csv --customers 3000
    """
    from credsell_cli.display.simulate_campaign import summarise
    from credsell_cli.jobs.simulate_campaign import simulate_campaign

    with Run(showing, tables=[output], seed=seed) as run:
        result = simulate_campaign(
            customers=customers,
            products=product or ["motor"],
            severity_cv=severity_cv,
            parameter_risk=parameter_risk,
            seed=seed,
        )
        run.write_table(output, result.campaign)
        run.finish(result, summarise)
