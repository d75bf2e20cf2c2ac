"""The commands that prepare a panel."""

from typing import Annotated

from credsell_cli.cli.options import (
    INPUT,
    MODEL,
    OUTPUT,
    Reading,
    Reporting,
    Scaling,
    Seed,
    Showing,
    assignments,
    option,
    table_argument,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import counted
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.display.summary import Summary
from credsell_cli.prepare.options import (
    BOOK_CUSTOMERS,
    BOOK_FREQUENCY,
    SIMULATED_CUSTOMERS,
    BuildOptions,
    PeriodLength,
)

TIME, COUNTING = "Time", "What is counted"

Rename = Annotated[
    list[str] | None,
    option(help="Rename a product in both files; repeatable.", metavar="OLD=NEW", panel=COUNTING),
]


def build_panel_command(
    reading: Reading,
    scaling: Scaling,
    showing: Reporting,
    policies: Annotated[
        str, table_argument("POLICIES", "Terms with customer_id, product, start_date and end_date")
    ],
    claims: Annotated[
        str, table_argument("CLAIMS", "Claims or payments with policy_id and claim_date")
    ],
    output: Annotated[
        str | None, option("--output", "-o", help="Write the panel.", metavar="FILE", panel=OUTPUT)
    ] = None,
    matched_claims: Annotated[
        str | None,
        option(help="Write each claim with its customer and period.", metavar="FILE", panel=OUTPUT),
    ] = None,
    as_of: Annotated[
        str | None,
        option(help="The last day observed; needed if an end is open.", metavar="DATE", panel=TIME),
    ] = None,
    since: Annotated[
        str | None,
        option(help="The first day that the claims list covers.", metavar="DATE", panel=TIME),
    ] = None,
    reporting_lag: Annotated[
        int, option(help="Leave out so many days up to --as-of.", metavar="DAYS", panel=TIME)
    ] = BuildOptions.reporting_lag,
    period: Annotated[
        PeriodLength, option(help="The length of a period.", panel=TIME)
    ] = BuildOptions.period,
    year_start: Annotated[
        str, option(help="The first day of a fiscal year.", metavar="MM-DD", panel=TIME)
    ] = BuildOptions.year_start,
    end_exclusive: Annotated[
        bool, option("--end-exclusive", help="An end date is not a day of cover.", panel=TIME)
    ] = False,
    rename: Rename = None,
    product: Annotated[
        list[str] | None,
        option(help="Keep only this product; repeatable.", metavar="P", panel=COUNTING),
    ] = None,
    drop_nil: Annotated[
        bool, option("--drop-nil", help="Leave out claims that cost nothing.", panel=COUNTING)
    ] = False,
    keep_overlaps: Annotated[
        bool,
        option("--keep-overlaps", help="A policy's rows may run side by side.", panel=COUNTING),
    ] = False,
) -> None:
    """Make a panel from dated policies and a list of claims.

    Example:
      credsell build-panel sample_data/simulated_book_policies.csv \\
        sample_data/simulated_book_claims.csv --as-of 2024-12-31 -o panel.csv
    """
    from credsell_cli.prepare.build_panel import build_panel
    from credsell_cli.prepare.display.build_panel import summarise

    outputs = [output, matched_claims]
    with Run(showing, inputs=[policies, claims], tables=outputs, scaling=scaling) as run:
        result = build_panel(
            policies,
            claims,
            as_of=as_of,
            since=since,
            reporting_lag=reporting_lag,
            period=period,
            year_start=year_start,
            end_exclusive=end_exclusive,
            rename=assignments(rename, "--rename", "OLD=NEW"),
            products=product,
            drop_nil=drop_nil,
            keep_overlaps=keep_overlaps,
            read=reading.options,
            workspace=run.workspace,
            progress=run.progress,
        )
        run.write_table(output, result.lazy_table)
        run.write_table(matched_claims, result.lazy_claims)
        run.finish(result, summarise)


def count_events_command(
    reading: Reading,
    showing: Showing,
    claims: Annotated[
        str, table_argument("CLAIMS", "Claims with customer_id, period, event_id and product")
    ],
    policies: Annotated[
        str | None,
        option(
            help="Expected claims or exposure by customer, period and product. "
            "With it, the output is a panel.",
            metavar="FILE",
            panel=INPUT,
        ),
    ] = None,
    output: Annotated[
        str | None, option("--output", "-o", help="Write the counts.", metavar="FILE", panel=OUTPUT)
    ] = None,
    joint: Annotated[
        list[str] | None,
        option(
            help="Fix the name of a joint product, as in both=md+tpl; repeatable.",
            metavar="NAME=P+P",
            panel=COUNTING,
        ),
    ] = None,
    rename: Rename = None,
) -> None:
    """Count events that trigger one guarantee only, or several at once.

    Example:
      credsell count-events sample_data/simulated_event_claims.csv \\
        --policies sample_data/simulated_event_policies.csv -o panel.csv
    """
    from credsell_cli.prepare.count_events import count_events
    from credsell_cli.prepare.display.count_events import summarise

    with Run(showing, inputs=[claims, policies], tables=[output]) as run:
        result = count_events(
            claims,
            policies,
            joint=assignments(joint, "--joint", "NAME=PRODUCT+PRODUCT"),
            rename=assignments(rename, "--rename", "OLD=NEW"),
            read=reading.options,
        )
        run.write_table(output, result.table)
        run.finish(result, summarise)


def simulate_events_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the claim list.", metavar="TABLE", panel=OUTPUT)
    ],
    policies: Annotated[
        str | None, option(help="Write the policies too.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    customers: Annotated[
        int, option(help="How many customers, up to 5,000,000.", panel=MODEL)
    ] = SIMULATED_CUSTOMERS,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make a claim list with joint events, for `count-events`.

    Example:
      credsell simulate events -o claims.csv --policies policies.csv
    """
    from credsell_cli.prepare.simulate import simulate_events

    with Run(showing, tables=[output, policies]) as run:
        result = simulate_events(customers, seed=seed)
        run.write_table(output, result.claims)
        run.write_table(policies, result.policies)
        made = f"Simulated {counted(result.events, 'event')} of {counted(customers, 'customer')}."
        run.finish(result, lambda _: Summary("Simulated events", [made, "None of them is real."]))


def simulate_book_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the policies.", metavar="TABLE", panel=OUTPUT)
    ],
    claims: Annotated[
        str | None, option(help="Write the claim payments.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    contacts: Annotated[
        str | None, option(help="Write a row per customer.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    opt_outs: Annotated[
        str | None, option(help="Write who is not to be called.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    customers: Annotated[
        int, option(help="How many customers, up to 500,000,000.", panel=MODEL)
    ] = BOOK_CUSTOMERS,
    frequency: Annotated[
        float, option(help="Multiply every claim frequency by this.", metavar="X", panel=MODEL)
    ] = BOOK_FREQUENCY,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make dated policies and their claim payments, for `build-panel`.

    Example:
      credsell simulate book -o policies.csv --claims claims.csv
    """
    from credsell_cli.prepare.simulate_book import simulate_book

    with Run(showing, tables=[output, claims, contacts, opt_outs]) as run:
        book = simulate_book(customers, frequency=frequency, seed=seed)
        run.write_table(output, book.policies)
        run.write_table(claims, book.claims)
        run.write_table(contacts, book.contacts)
        run.write_table(opt_outs, book.opt_outs)
        finding = [
            f"Simulated the policies and claims of {counted(customers, 'customer')}.",
            f"None of them is real. Give build-panel --as-of {book.as_of}.",
        ]
        run.finish(book, lambda _: Summary("Simulated book", finding))
