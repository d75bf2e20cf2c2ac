"""credsell pseudoded-fit"""

from typing import Annotated

from credsell_cli.commands.loss_options import (
    Claims,
    Nonstationary,
    Offers,
    Policies,
    PriceIndexFile,
)
from credsell_cli.commands.options import (
    DEFAULT_SEED,
    MODEL,
    OUTPUT,
    Reading,
    Reporting,
    Seed,
    option,
)
from credsell_cli.commands.run import Run

SAMPLING = "Sampling"


def command(
    reading: Reading,
    showing: Reporting,
    policies: Policies,
    claims: Claims,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write the model.", metavar="FILE.json", panel=OUTPUT),
    ] = None,
    households: Annotated[
        str | None, option(help="Write each household's scores.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    threshold: Annotated[
        list[str] | None,
        option(
            help="identity, additive or multiplicative (the default); repeat to compare.",
            metavar="NAME",
            panel=MODEL,
        ),
    ] = None,
    nonstationary: Nonstationary = False,
    price_index: PriceIndexFile = None,
    offer: Offers = None,
    small_claim: Annotated[
        list[float] | None,
        option(help="A payment to check as small; repeatable.", metavar="AMOUNT", panel=MODEL),
    ] = None,
    max_types: Annotated[
        int | None,
        option(
            help="Length of the mixture. Default: 8, nonstationary 11.", metavar="N", panel=MODEL
        ),
    ] = None,
    concentration: Annotated[
        float, option(help="Larger expects more types.", metavar="X", panel=MODEL)
    ] = 0.5,
    chains: Annotated[
        int | None, option(help="Default: 4 to 16, to suit the book.", metavar="N", panel=SAMPLING)
    ] = None,
    warmup: Annotated[
        int | None, option(help="Sweeps to discard from each chain.", metavar="N", panel=SAMPLING)
    ] = None,
    sweeps: Annotated[
        int | None,
        option(help="Sweeps after that. Default: until they agree.", metavar="N", panel=SAMPLING),
    ] = None,
    draws: Annotated[
        int, option(help="Draws to keep in the model.", metavar="N", panel=SAMPLING)
    ] = 512,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Find who leaves losses above their deductible unclaimed, and how much.

    Example:
      credsell pseudoded-fit sample_data/simulated_spells.csv \\
        sample_data/simulated_claims.csv -o model.json --households households.csv
    """
    from credsell_cli.display.pseudoded_fit import summarise
    from credsell_cli.jobs.pseudoded_fit import pseudoded_fit

    inputs = [policies, claims, price_index]
    with Run(showing, inputs=inputs, tables=[households], documents=[output], seed=seed) as run:
        result = pseudoded_fit(
            policies,
            claims,
            thresholds=threshold or ["multiplicative"],
            nonstationary=nonstationary,
            price_index=price_index,
            offered=offer,
            small_claims=small_claim,
            max_types=max_types,
            concentration=concentration,
            chains=chains,
            warmup=warmup,
            sweeps=sweeps,
            draws=draws,
            seed=seed,
            read=reading.options,
            progress=run.progress,
        )
        run.write_document(output, result.to_document())
        run.write_table(households, result.households)
        run.finish(result, summarise)
