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
    assignments,
    option,
    table_argument,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.pseudodeductible.options import (
    DEFAULT_CHAINS,
    DEFAULT_THRESHOLD,
    MOST_HOUSEHOLD_YEARS,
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
        help="A deductible on offer; repeatable. Default: those with a premium, or in the book.",
        metavar="AMOUNT",
        panel=MODEL,
    ),
]
Nonstationary = Annotated[
    bool, option("--nonstationary", help="Let each claim move the threshold.", panel=MODEL)
]
Size = Annotated[
    str | None,
    option(help="A policy column that multiplies the loss rate.", metavar="COLUMN", panel=INPUT),
]
AsOf = Annotated[
    str | None,
    option(help="The last day observed; needed if an end is open.", metavar="DATE", panel=INPUT),
]
Premiums = Annotated[
    list[str] | None,
    option(
        help="The yearly premium at a deductible, to value upgrades; repeat for each.",
        metavar="DEDUCTIBLE=PREMIUM",
        panel=MODEL,
    ),
]
UpgradesFile = Annotated[
    str | None,
    option(help="Write what each upgrade is worth; needs premiums.", metavar="TABLE", panel=OUTPUT),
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
    filed_anyway: Annotated[
        bool,
        option(
            "--filed-anyway",
            help="Estimate a small share of losses filed whatever the threshold.",
            panel=MODEL,
        ),
    ] = False,
    size: Size = None,
    as_of: AsOf = None,
    price_index: PriceIndexFile = None,
    offer: Offers = None,
    premium_at: Premiums = None,
    upgrades: UpgradesFile = None,
    small_claim: Annotated[
        list[float] | None,
        option(help="A payment to check as small; repeatable.", metavar="AMOUNT", panel=MODEL),
    ] = None,
    max_types: Annotated[
        int | None,
        option(
            help=f"Length of the mixture. Default: {STATIONARY_TYPES}, "
            f"nonstationary {NONSTATIONARY_TYPES}, doubled if the claims show more types.",
            metavar="N",
            panel=MODEL,
        ),
    ] = None,
    concentration: Annotated[
        float, option(help="Larger expects more types.", metavar="X", panel=MODEL)
    ] = PseudodeductibleOptions.concentration,
    chains: Annotated[
        int | None,
        option(
            help=f"How many Markov chains. Default: {DEFAULT_CHAINS}.", metavar="N", panel=SAMPLING
        ),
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
    with Run(
        showing, inputs=inputs, tables=[households, upgrades], documents=[output], seed=seed
    ) as run:
        result = pseudoded_fit(
            policies,
            claims,
            thresholds=threshold or DEFAULT_THRESHOLD,
            nonstationary=nonstationary,
            filed_anyway=filed_anyway,
            price_index=price_index,
            offered=offer,
            size=size,
            as_of=as_of,
            premium_at=_premiums(premium_at, upgrades),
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
        if result.offers:
            run.write_table(upgrades, result.offers.table)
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
    size: Size = None,
    as_of: AsOf = None,
    price_index: PriceIndexFile = None,
    offer: Offers = None,
    premium_at: Premiums = None,
    upgrades: UpgradesFile = None,
) -> None:
    """Score households with a fitted pseudodeductible model.

    Example:
      credsell pseudoded-score sample_data/simulated_spells.csv \\
        sample_data/simulated_claims.csv -o households.csv \\
        --params sample_data/simulated_pseudodeductibles.json
    """
    from credsell_cli.pseudodeductible.display import summarise_score
    from credsell_cli.pseudodeductible.score import pseudoded_score

    with Run(
        showing, inputs=[policies, claims, params, price_index], tables=[output, upgrades]
    ) as run:
        result = pseudoded_score(
            policies,
            claims,
            params,
            threshold=threshold,
            price_index=price_index,
            offered=offer,
            size=size,
            as_of=as_of,
            premium_at=_premiums(premium_at, upgrades),
            read=reading.options,
            progress=run.progress,
        )
        run.write_table(output, result.households)
        if result.offers:
            run.write_table(upgrades, result.offers.table)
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
        int,
        option(
            help=f"How many; times the years, at most {MOST_HOUSEHOLD_YEARS:,}.",
            metavar="N",
            panel=MODEL,
        ),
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
    size_spread: Annotated[
        float, option(help="Add a size column; the spread of its log.", metavar="X", panel=MODEL)
    ] = LossSimulationOptions.size_spread,
    share_filed_anyway: Annotated[
        float, option(help="Share filed whatever the threshold.", metavar="SHARE", panel=MODEL)
    ] = LossSimulationOptions.share_filed_anyway,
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
            size_spread=size_spread,
            share_filed_anyway=share_filed_anyway,
            seed=seed,
        )
        run.write_table(output, result.policies)
        run.write_table(claims, result.claims)
        run.write_table(truth, result.truth)
        run.finish(result, summarise_simulate)


def _premiums(items: list[str] | None, upgrades: str | None) -> dict[float, float] | None:
    form = "DEDUCTIBLE=PREMIUM, such as 500=820"
    if upgrades is not None and not items:
        raise UsageError(f"--upgrades: give the premium at each deductible as --premium-at {form}.")
    premiums = {}
    for deductible, premium in assignments(items, "--premium-at", form).items():
        try:
            premiums[float(deductible)] = float(premium)
        except ValueError:
            raise UsageError(f"--premium-at {deductible}={premium}: write it as {form}.") from None
    return premiums or None
