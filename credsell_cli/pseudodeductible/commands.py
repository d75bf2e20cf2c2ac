"""The pseudodeductible commands."""

from typing import Annotated

from credsell_cli.cli.options import (
    INPUT,
    MODEL,
    OUTPUT,
    Reading,
    Reporting,
    Seed,
    Showing,
    option,
    table_argument,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.pseudodeductible.options import (
    DEFAULT_THRESHOLD,
    NONSTATIONARY_TYPES,
    STATIONARY_TYPES,
    LossSimulationOptions,
    PseudodeductibleOptions,
)

Policies = Annotated[str, table_argument("POLICIES", "Spells of cover with their deductibles")]
Claims = Annotated[str, table_argument("CLAIMS", "Claims with their dates and amounts")]
PriceIndexFile = Annotated[
    str | None,
    option(
        help="Restate amounts at the latest prices; columns period (or date) and index.",
        metavar="TABLE",
        panel=INPUT,
    ),
]
Offers = Annotated[
    list[float] | None,
    option(
        help="A deductible on offer; repeatable. Default: those in the fitted book.",
        metavar="AMOUNT",
        panel=MODEL,
    ),
]
Nonstationary = Annotated[
    bool, option("--nonstationary", help="Let each claim move the threshold.", panel=MODEL)
]
SAMPLING = "Sampling"


def pseudoded_fit_command(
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
            help=f"Length of the mixture. Default: {STATIONARY_TYPES}, "
            f"nonstationary {NONSTATIONARY_TYPES}.",
            metavar="N",
            panel=MODEL,
        ),
    ] = None,
    concentration: Annotated[
        float, option(help="Larger expects more types.", metavar="X", panel=MODEL)
    ] = PseudodeductibleOptions.concentration,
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
    ] = PseudodeductibleOptions.draws,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Find who leaves losses above their deductible unclaimed, and how much.

    Example:
      credsell pseudoded-fit sample_data/simulated_spells.csv \\
        sample_data/simulated_claims.csv -o model.json --households households.csv
    """
    from credsell_cli.pseudodeductible.display import summarise_fit
    from credsell_cli.pseudodeductible.fit import pseudoded_fit

    inputs = [policies, claims, price_index]
    with Run(showing, inputs=inputs, tables=[households], documents=[output], seed=seed) as run:
        result = pseudoded_fit(
            policies,
            claims,
            thresholds=threshold or DEFAULT_THRESHOLD,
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
        run.finish(result, summarise_fit)


def pseudoded_score_command(
    reading: Reading,
    showing: Reporting,
    policies: Policies,
    claims: Claims,
    params: Annotated[
        str, option(help="The model from pseudoded-fit.", metavar="FILE.json", panel=MODEL)
    ],
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write the households.", metavar="TABLE", panel=OUTPUT),
    ] = None,
    threshold: Annotated[
        str | None,
        option(help="Which fitted threshold. Default: the best.", metavar="NAME", panel=MODEL),
    ] = None,
    price_index: PriceIndexFile = None,
    offer: Offers = None,
) -> None:
    """Score households with a fitted pseudodeductible model.

    Example:
      credsell pseudoded-score sample_data/simulated_spells.csv \\
        sample_data/simulated_claims.csv -o households.csv \\
        --params sample_data/simulated_pseudodeductibles.json
    """
    from credsell_cli.pseudodeductible.display import summarise_score
    from credsell_cli.pseudodeductible.score import pseudoded_score

    with Run(showing, inputs=[policies, claims, params, price_index], tables=[output]) as run:
        result = pseudoded_score(
            policies,
            claims,
            params,
            threshold=threshold,
            price_index=price_index,
            offered=offer,
            read=reading.options,
            progress=run.progress,
        )
        run.write_table(output, result.households)
        run.finish(result, summarise_score)


def simulate_losses_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the policies.", metavar="TABLE", panel=OUTPUT)
    ],
    claims: Annotated[str, option(help="Write the claims.", metavar="TABLE", panel=OUTPUT)],
    truth: Annotated[
        str | None, option(help="Write each household's true type.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    households: Annotated[
        int, option(help="How many.", metavar="N", panel=MODEL)
    ] = LossSimulationOptions.households,
    years: Annotated[
        int, option(help="Years observed.", metavar="N", panel=MODEL)
    ] = LossSimulationOptions.years,
    threshold: Annotated[
        str, option(help="identity, additive or multiplicative.", metavar="NAME", panel=MODEL)
    ] = DEFAULT_THRESHOLD,
    nonstationary: Nonstationary = False,
    switching: Annotated[
        float, option(help="Share who change their deductible.", metavar="SHARE", panel=MODEL)
    ] = LossSimulationOptions.switching,
    irregular: Annotated[
        float, option(help="Share who enter late and leave early.", metavar="SHARE", panel=MODEL)
    ] = LossSimulationOptions.irregular,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make policies and claims for `pseudoded-fit`. --json gives the true parameters.

    Example:
      credsell simulate losses -o policies.csv --claims claims.csv --households 1000
    """
    from credsell_cli.pseudodeductible.display import summarise_simulate
    from credsell_cli.pseudodeductible.simulate import simulate_losses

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
        run.finish(result, summarise_simulate)
