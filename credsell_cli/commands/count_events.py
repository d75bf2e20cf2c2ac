"""credsell count-events"""

from typing import Annotated

from credsell_cli.commands.options import INPUT, OUTPUT, Reading, Showing, option, table_argument
from credsell_cli.commands.run import Run


def command(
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
    from credsell_cli.display.count_events import summarise
    from credsell_cli.jobs.count_events import count_events

    with Run(showing, inputs=[claims, policies], tables=[output]) as run:
        result = count_events(claims, policies, read=reading.options)
        run.write_table(output, result.table)
        run.finish(result, summarise)
