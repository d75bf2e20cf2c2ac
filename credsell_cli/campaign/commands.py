"""The campaign commands."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from credsell_cli.campaign.options import (
    DEFAULT_CRITERION,
    DEFAULT_CUSTOMERS,
    DEFAULT_KEENNESS,
    DEFAULT_PRODUCTS,
    DEFAULT_UNPROMPTED,
    Criterion,
    SelectOptions,
)
from credsell_cli.cli.options import (
    MODEL,
    OUTPUT,
    Exclude,
    ExcludeAsOf,
    Reading,
    Reporting,
    Scaling,
    Seed,
    Showing,
    option,
    table_argument,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import DEFAULT_SEED

CHOICE, ECONOMICS, RISK = "Whom to select", "Economics (else from the tables)", "Risk"
PEOPLE, LIFE = "Customers", "Lifetime and discounts"


def _amount(help: str, panel: str) -> Any:
    return option(help=help, metavar="X", panel=panel)


SelectionArgument = Annotated[str, table_argument("SELECTION", "The list from select --control")]
Depths = Annotated[
    str | None, option(help="Write profit by depth of list.", metavar="TABLE", panel=OUTPUT)
]
SeverityCv = Annotated[float, _amount("Standard deviation of a claim's cost, over its mean.", RISK)]


@dataclass(frozen=True)
class ChoiceFlags:
    """The criterion and the limits."""

    criterion: Annotated[
        Criterion,
        option(help="Expected profit, or that less a charge for its variance.", panel=CHOICE),
    ] = DEFAULT_CRITERION
    risk_aversion: Annotated[
        float | None,
        _amount(
            "The charge per unit of variance under mv; 5e-5 suits premiums near 1,000.", CHOICE
        ),
    ] = None
    top: Annotated[
        int | None, option(help="Select at most this many.", metavar="N", panel=CHOICE)
    ] = None
    max_risk: Annotated[float | None, _amount("Select no risk profile above this.", CHOICE)] = None
    budget: Annotated[float | None, _amount("Spend at most this on contacts.", CHOICE)] = None
    one_per_household: Annotated[
        bool, option("--one-per-household", help="Make one offer to a household.", panel=CHOICE)
    ] = False
    quota: Annotated[
        list[str] | None,
        option(
            help="Select at most N for a product; repeatable.", metavar="PRODUCT=N", panel=CHOICE
        ),
    ] = None
    control: Annotated[
        float | None,
        option(
            help="Hold back this share of the selected, at random.", metavar="SHARE", panel=CHOICE
        ),
    ] = None
    seed: Seed = DEFAULT_SEED


@dataclass(frozen=True)
class PeopleFlags:
    """Who may be contacted, and what is known of them."""

    exclude: Exclude = None
    as_of: ExcludeAsOf = None
    include_holders: Annotated[
        bool, option("--include-holders", help="Keep rows marked as holder.", panel=PEOPLE)
    ] = False
    customers: Annotated[
        str | None,
        option(
            help="household_id and other columns, by customer_id.", metavar="TABLE", panel=PEOPLE
        ),
    ] = None
    carry: Annotated[
        list[str] | None,
        option(
            help="Copy a column of any input to the list; repeatable.",
            metavar="COLUMN",
            panel=PEOPLE,
        ),
    ] = None
    group_by: Annotated[
        list[str] | None,
        option(
            help="Show who is selected by a column; repeatable.", metavar="COLUMN", panel=PEOPLE
        ),
    ] = None


@dataclass(frozen=True)
class LifetimeFlags:
    """What a sale is worth over its life, and at what price."""

    years: Annotated[
        int, option(help="Value a sale over this many years.", metavar="N", panel=LIFE)
    ] = SelectOptions.years
    retention: Annotated[float | None, _amount("Chance of each renewal.", LIFE)] = None
    discount_rate: Annotated[float, _amount("Yearly interest, such as 0.05.", LIFE)] = (
        SelectOptions.discount_rate
    )
    discount: Annotated[
        list[float] | None,
        _amount("A share off the premium to choose from; repeatable. List 0 to allow none.", LIFE),
    ] = None
    elasticity: Annotated[
        float | None, _amount("Percent more sales for each percent off: your assumption.", LIFE)
    ] = None


@dataclass(frozen=True)
class EconomicsFlags:
    """What an offer earns and costs, as one value for everyone."""

    sale_probability: Annotated[float | None, _amount("Chance of a sale.", ECONOMICS)] = None
    premium: Annotated[float | None, _amount("Premium, net of expenses.", ECONOMICS)] = None
    expected: Annotated[float | None, _amount("The tariff's expected claims.", ECONOMICS)] = None
    severity: Annotated[float | None, _amount("Mean cost of a claim.", ECONOMICS)] = None
    contact_cost: Annotated[float | None, _amount("Cost of one contact.", ECONOMICS)] = None


@dataclass(frozen=True)
class RiskFlags:
    """What varies, and how the variation is measured."""

    severity_cv: SeverityCv = SelectOptions.severity_cv
    parameter_risk: Annotated[
        bool, option("--parameter-risk", help="Allow for risk_profile_se.", panel=RISK)
    ] = False
    params: Annotated[
        str | None,
        option(
            help="The scores' parameters, to allow for their error.",
            metavar="FILE.json",
            panel=RISK,
        ),
    ] = None
    common_error: Annotated[
        float, _amount("Standard error of the tariff or claim sizes for all, such as 0.05.", RISK)
    ] = SelectOptions.common_error
    confidence: Annotated[float, _amount("Level of the interval and shortfall.", RISK)] = (
        SelectOptions.confidence
    )
    exact_limit: Annotated[
        int, option(help="Approximate the distribution past this many.", metavar="N", panel=RISK)
    ] = SelectOptions.exact_limit


def select_command(
    choice: ChoiceFlags,
    people: PeopleFlags,
    economics: EconomicsFlags,
    lifetime: LifetimeFlags,
    risk: RiskFlags,
    reading: Reading,
    scaling: Scaling,
    showing: Reporting,
    scores: Annotated[str, table_argument("SCORES", "Risk profiles by customer and product")],
    offers: Annotated[
        str | None,
        option(help="Economics by customer_id, and product.", metavar="TABLE", panel=ECONOMICS),
    ] = None,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write the list, best first.", metavar="TABLE", panel=OUTPUT),
    ] = None,
    keep_all: Annotated[
        bool, option("--all", help="List those left out too, with the reason.", panel=OUTPUT)
    ] = False,
    depths: Depths = None,
    frontier: Annotated[
        str | None, option(help="Write profit by risk aversion.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    groups: Annotated[
        str | None, option(help="Write the table of --group-by.", metavar="TABLE", panel=OUTPUT)
    ] = None,
) -> None:
    """Turn scores into a call list, with its expected profit and its risk.

    Example:
      credsell select sample_data/simulated_campaign.csv -o selection.csv
    """
    from credsell_cli.campaign.display.select import summarise_selection
    from credsell_cli.campaign.select import select_prospects

    if groups is not None and not people.group_by:
        raise UsageError("--groups needs a column to group by. Give --group-by.")
    inputs = [scores, offers, people.customers, risk.params, *(people.exclude or ())]
    tables, seed = [output, depths, frontier, groups], choice.seed if choice.control else None
    with Run(showing, inputs=inputs, tables=tables, seed=seed, scaling=scaling) as run:
        result = select_prospects(
            scores,
            offers=offers,
            **asdict(choice),
            **asdict(people),
            **asdict(economics),
            **asdict(lifetime),
            **asdict(risk),
            keep_all=keep_all,
            read=reading.options,
            workspace=run.workspace,
            progress=run.progress,
        )
        run.write_table(output, result.selection)
        run.write_table(depths, result.depths)
        run.write_table(frontier, result.frontier)
        if result.groups is not None:
            run.write_table(groups, result.groups)
        run.finish(result, summarise_selection)


def campaign_result_command(
    economics: EconomicsFlags,
    reading: Reading,
    showing: Reporting,
    selection: SelectionArgument,
    outcomes: Annotated[str, table_argument("OUTCOMES", "Later sales and claims of both groups")],
    depths: Depths = None,
) -> None:
    """Measure the sales and profit that a campaign added, against its control group.

    Example:
      credsell select sample_data/simulated_campaign.csv --control 0.2 -o sent.csv
      credsell simulate outcomes sent.csv -o outcomes.csv
      credsell campaign-result sent.csv outcomes.csv
    """
    from credsell_cli.campaign.display.result import summarise_result
    from credsell_cli.campaign.result import campaign_result

    with Run(showing, inputs=[selection, outcomes], tables=[depths]) as run:
        result = campaign_result(selection, outcomes, **asdict(economics), read=reading.options)
        run.write_table(depths, result.depths)
        run.finish(result, summarise_result)


def simulate_outcomes_command(
    reading: Reading,
    showing: Showing,
    selection: SelectionArgument,
    output: Annotated[
        str, option("--output", "-o", help="Write the outcomes.", metavar="TABLE", panel=OUTPUT)
    ],
    unprompted: Annotated[
        float, _amount("The share of buyers who would buy without a contact.", MODEL)
    ] = DEFAULT_UNPROMPTED,
    keenness: Annotated[
        float, _amount("Let the chance of a sale go as the risk profile to this power.", MODEL)
    ] = DEFAULT_KEENNESS,
    severity_cv: SeverityCv = SelectOptions.severity_cv,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make the later sales and claims of a selection, for `campaign-result`.

    Example:
      credsell select sample_data/simulated_campaign.csv --control 0.2 -o sent.csv
      credsell simulate outcomes sent.csv -o outcomes.csv
    """
    from credsell_cli.campaign.display.simulate import summarise_outcomes
    from credsell_cli.campaign.simulate_outcomes import simulate_outcomes

    with Run(showing, inputs=[selection], tables=[output], seed=seed) as run:
        result = simulate_outcomes(
            selection,
            unprompted=unprompted,
            keenness=keenness,
            severity_cv=severity_cv,
            seed=seed,
            read=reading.options,
        )
        run.write_table(output, result.outcomes)
        run.finish(result, summarise_outcomes)


def simulate_campaign_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the campaign.", metavar="TABLE", panel=OUTPUT)
    ],
    customers: Annotated[
        int, option(help="How many; 2,000,000,000 rows at most.", metavar="N", panel=MODEL)
    ] = DEFAULT_CUSTOMERS,
    product: Annotated[
        list[str] | None,
        option(help="A product on offer; repeatable. Default: motor.", metavar="NAME", panel=MODEL),
    ] = None,
    severity_cv: Annotated[
        float, option(help="Let claim sizes vary, and add observed_cost.", metavar="X", panel=MODEL)
    ] = SelectOptions.severity_cv,
    parameter_risk: Annotated[
        bool, option("--parameter-risk", help="Let true profiles differ from scores.", panel=MODEL)
    ] = False,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make a past campaign for `select`: scores, economics, sales and claims.

    Example:
      credsell simulate campaign -o campaign.csv --customers 3000
    """
    from credsell_cli.campaign.display.simulate import summarise_simulation
    from credsell_cli.campaign.simulate import simulate_campaign

    with Run(showing, tables=[output], seed=seed) as run:
        result = simulate_campaign(
            customers=customers,
            products=product or DEFAULT_PRODUCTS,
            severity_cv=severity_cv,
            parameter_risk=parameter_risk,
            seed=seed,
        )
        run.write_table(output, result.campaign)
        run.finish(result, summarise_simulation)
