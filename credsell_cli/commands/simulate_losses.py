"""credsell simulate losses"""

from typing import Annotated

from credsell_cli.commands.loss_options import Nonstationary
from credsell_cli.commands.options import DEFAULT_SEED, MODEL, OUTPUT, Seed, Showing, option
from credsell_cli.commands.run import Run


def command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the policies.", metavar="TABLE", panel=OUTPUT)
    ],
    claims: Annotated[str, option(help="Write the claims.", metavar="TABLE", panel=OUTPUT)],
    truth: Annotated[
        str | None, option(help="Write each household's true type.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    households: Annotated[int, option(help="How many.", metavar="N", panel=MODEL)] = 3267,
    years: Annotated[int, option(help="Years observed.", metavar="N", panel=MODEL)] = 6,
    threshold: Annotated[
        str, option(help="identity, additive or multiplicative.", metavar="NAME", panel=MODEL)
    ] = "multiplicative",
    nonstationary: Nonstationary = False,
    switching: Annotated[
        float, option(help="Share who change their deductible.", metavar="SHARE", panel=MODEL)
    ] = 0.0,
    irregular: Annotated[
        float, option(help="Share who enter late and leave early.", metavar="SHARE", panel=MODEL)
    ] = 0.0,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make policies and claims for `pseudoded-fit`. --json gives the true parameters.

    Example:
      credsell simulate losses -o policies.csv --claims claims.csv --households 1000
    """
    from credsell_cli.display.simulate_losses import summarise
    from credsell_cli.jobs.simulate_losses import simulate_losses

    with Run(showing, tables=[output, claims, truth], seed=seed) as run:
        result = simulate_losses(
            households,
            years=years,
            threshold=threshold,
            nonstationary=nonstationary,
            switching=switching,
            irregular=irregular,
            seed=seed,
        )
        run.write_table(output, result.policies)
        run.write_table(claims, result.claims)
        run.write_table(truth, result.truth)
        run.finish(result, summarise)
