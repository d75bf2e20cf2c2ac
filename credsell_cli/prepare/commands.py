"""The commands that prepare a panel."""

from typing import Annotated

from credsell_cli.cli.options import (
    INPUT,
    MODEL,
    OUTPUT,
    Reading,
    Seed,
    Showing,
    option,
    table_argument,
)
from credsell_cli.cli.run import Run
from credsell_cli.core.errors import counted
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.display.summary import Summary
from credsell_cli.prepare.options import BOOK_CUSTOMERS, BOOK_FREQUENCY, SIMULATED_CUSTOMERS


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
) -> None:
    """Count events that trigger one guarantee only, or several at once.

    Example:
      credsell count-events sample_data/simulated_event_claims.csv \\
        --policies sample_data/simulated_event_policies.csv -o panel.csv
    """
    from credsell_cli.prepare.count_events import count_events
    from credsell_cli.prepare.display import summarise

    with Run(showing, inputs=[claims, policies], tables=[output]) as run:
        result = count_events(claims, policies, read=reading.options)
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
        int, option(help="How many customers.", panel=MODEL)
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
