"""credsell simulate events"""

from typing import Annotated

from credsell_cli.commands.options import DEFAULT_SEED, MODEL, OUTPUT, Seed, Showing, option
from credsell_cli.commands.run import Run
from credsell_cli.display.summary import Summary
from credsell_cli.errors import counted


def command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the claim list.", metavar="TABLE", panel=OUTPUT)
    ],
    policies: Annotated[
        str | None, option(help="Write the policies too.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    customers: Annotated[int, option(help="How many customers.", panel=MODEL)] = 600,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make a claim list with joint events, for `count-events`.

    Example:
      credsell simulate events -o claims.csv --policies policies.csv
    """
    from credsell_cli.jobs.simulate_events import simulate_events

    with Run(showing, tables=[output, policies]) as run:
        result = simulate_events(customers, seed=seed)
        run.write_table(output, result.claims)
        run.write_table(policies, result.policies)
        made = f"Simulated {counted(result.events, 'event')} of {counted(customers, 'customer')}."
        run.finish(result, lambda _: Summary("Simulated events", [made, "None of them is real."]))
