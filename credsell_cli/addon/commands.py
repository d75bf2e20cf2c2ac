"""The add-on command."""

from dataclasses import asdict, dataclass
from typing import Annotated

from credsell_cli.addon import options
from credsell_cli.addon.options import AddonSettings, ClaimProbability, Lapses, ScenarioName
from credsell_cli.cli.options import MODEL, OUTPUT, PanelArgument, Reading, Reporting, Seed, option
from credsell_cli.cli.run import Run
from credsell_cli.core.options import DEFAULT_SEED

ADDON, CUSTOMERS, BONUS = "The add-on", "Who would buy", "The no-claims bonus"
OTHERS, LAPSES = "Other contracts", "Keeping good risks"


@dataclass(frozen=True)
class ContractOptions:
    """The two contracts that are compared."""

    claim_probability: Annotated[
        ClaimProbability,
        option(help="Chance of a claim: gamma profiles, or the paper's expansion.", panel=ADDON),
    ] = AddonSettings.claim_probability
    addon_loading: Annotated[
        float,
        option(help="Margin of the fee over the expected payout.", metavar="SHARE", panel=ADDON),
    ] = AddonSettings.addon_loading
    dividend_cap: Annotated[
        float | None,
        option(help="Largest dividend, in premiums; limits the fee.", metavar="X", panel=ADDON),
    ] = None
    bonus: Annotated[
        float, option(help="The bonus, as a share of the premium.", metavar="SHARE", panel=BONUS)
    ] = AddonSettings.bonus
    claim_free_years: Annotated[
        int | None,
        option(
            help="Claim-free periods needed before the test period.",
            show_default=str(AddonSettings.claim_free_years),
            metavar="N",
            panel=BONUS,
        ),
    ] = None
    bonus_loading: Annotated[
        float | None,
        option(
            help="Loading on every premium.",
            show_default="what pays for the bonuses",
            metavar="SHARE",
            panel=BONUS,
        ),
    ] = None


@dataclass(frozen=True)
class BuyerOptions:
    """The customers' side."""

    wealth: Annotated[
        list[float] | None,
        option(
            help="Every customer's wealth; repeatable.",
            show_default="a wealth column",
            metavar="AMOUNT",
            panel=CUSTOMERS,
        ),
    ] = None
    claim_cost: Annotated[
        float | None,
        option(help="Mean cost of a claim; wealth needs it.", metavar="AMOUNT", panel=CUSTOMERS),
    ] = None
    risk_aversion: Annotated[
        float,
        option(help="Relative risk aversion; 1 is log utility.", metavar="X", panel=CUSTOMERS),
    ] = AddonSettings.risk_aversion


@dataclass(frozen=True)
class LapseOptions:
    """What the add-on does to renewals."""

    lapse_rate: Annotated[
        float | None,
        option(help="Buyers who would leave without the add-on.", metavar="SHARE", panel=LAPSES),
    ] = None
    addon_lapse_rate: Annotated[
        float | None, option(help="Buyers who leave with it.", metavar="SHARE", panel=LAPSES)
    ] = None
    premium_margin: Annotated[
        float,
        option(help="Charged over expected claims and expenses.", metavar="SHARE", panel=LAPSES),
    ] = Lapses.premium_margin
    margin_periods: Annotated[
        int, option(help="Later periods whose margin counts.", metavar="N", panel=LAPSES)
    ] = Lapses.margin_periods


def addon_sse_command(
    reading: Reading,
    showing: Reporting,
    buying: BuyerOptions,
    terms: ContractOptions,
    lapses: LapseOptions,
    panel: PanelArgument,
    product: Annotated[
        str | None, option(help="The product, if there are several.", metavar="NAME", panel=MODEL)
    ] = None,
    test_period: Annotated[
        str | None,
        option(
            help="Test on this period, and train on earlier ones.",
            show_default="the last",
            metavar="PERIOD",
            panel=MODEL,
        ),
    ] = None,
    max_claims: Annotated[
        list[int] | None,
        option(help="Pay out for up to so many claims; repeatable.", metavar="K", panel=OTHERS),
    ] = None,
    term: Annotated[
        list[int] | None,
        option(help="Run for so many periods; repeatable.", metavar="N", panel=OTHERS),
    ] = None,
    resamples: Annotated[
        int, option(help="Bootstrap resamples.", metavar="N", panel=MODEL)
    ] = options.DEFAULT_RESAMPLES,
    confidence: Annotated[
        float, option(help="Level of the intervals.", metavar="X", panel=MODEL)
    ] = options.DEFAULT_CONFIDENCE,
    seed: Seed = DEFAULT_SEED,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write each customer's offer.", metavar="FILE", panel=OUTPUT),
    ] = None,
    offer: Annotated[
        ScenarioName,
        option(
            help="How the offers' fees are set: premium_multiple, constant_ratio or "
            "individual_ratio.",
            metavar="SCENARIO",
            panel=OUTPUT,
        ),
    ] = options.DEFAULT_OFFER,
    offer_level: Annotated[
        float | None,
        option(
            help="The offers' fee multiple or investment ratio.",
            show_default="chosen on the training periods",
            metavar="X",
            panel=OUTPUT,
        ),
    ] = None,
) -> None:
    """Compare five pricing methods, and price a no-claims add-on.

    Example:
      credsell addon-sse sample_data/simulated_panel.csv --product motor \\
        --claim-cost 2000 --wealth 20000 -o offers.csv
    """
    from credsell_cli.addon.display.summary import summarise
    from credsell_cli.addon.study import addon_sse

    with Run(showing, inputs=[panel], tables=[output], seed=seed) as run:
        study = addon_sse(
            panel,
            product=product,
            test_period=test_period,
            wealth=buying.wealth or (),
            claim_cost=buying.claim_cost,
            risk_aversion=buying.risk_aversion,
            **asdict(terms),
            **asdict(lapses),
            max_claims=max_claims or (),
            terms=term or (),
            offer=offer,
            offer_level=offer_level,
            resamples=resamples,
            confidence=confidence,
            seed=seed,
            read=reading.options,
            progress=run.progress,
        )
        run.write_table(output, study.offers)
        run.finish(study, summarise)
