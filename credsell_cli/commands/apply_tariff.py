"""`credsell apply-tariff`"""

from typing import Annotated, Literal

from credsell_cli.commands.options import (
    MODEL,
    OUTPUT,
    Reading,
    Showing,
    assignments,
    option,
    table_argument,
)
from credsell_cli.commands.run import Run

OFFERS = "Offers"


def command(
    reading: Reading,
    showing: Showing,
    table: Annotated[str, table_argument("TABLE", "Policies with their rating factors")],
    tariff: Annotated[
        list[str],
        option(help="A file from fit-tariff; repeatable.", metavar="FILE.json", panel=MODEL),
    ],
    product: Annotated[
        list[str] | None,
        option(help="Price only this product; repeatable.", metavar="NAME", panel=MODEL),
    ] = None,
    unseen: Annotated[
        Literal["error", "base"],
        option(help="Stop at a level that was not fitted, or price it as the base.", panel=MODEL),
    ] = "error",
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write TABLE with prices.", metavar="TABLE", panel=OUTPUT),
    ] = None,
    offers: Annotated[
        str | None,
        option(help="Write a row per customer and product.", metavar="TABLE", panel=OFFERS),
    ] = None,
    assume: Annotated[
        list[str] | None,
        option(
            help="A column's value where the product is not held; repeatable. RULE is typical, "
            "customer, given or a value.",
            metavar="COLUMN=RULE",
            panel=OFFERS,
        ),
    ] = None,
    offer_exposure: Annotated[
        float | None, option(help="Cover on offer. Default: 1.", metavar="X", panel=OFFERS)
    ] = None,
    loss_ratio: Annotated[
        float | None,
        option(help="Add a premium of expected x severity / X.", metavar="X", panel=OFFERS),
    ] = None,
) -> None:
    """Add expected claims, claim size or the chance of a sale, also for products not held.

    Example:
      credsell fit-tariff sample_data/simulated_policies.csv --by-product \\
        --formula 'region + spline(age) + log(sum_insured)' -o frequency.json
      credsell apply-tariff sample_data/simulated_policies.csv -o panel.csv \\
        --tariff frequency.json --offers offers.csv --assume sum_insured=typical
    """
    from credsell_cli.display.apply_tariff import summarise
    from credsell_cli.jobs.apply_tariff import apply_tariff

    with Run(showing, inputs=[table, *tariff], tables=[output, offers]) as run:
        result = apply_tariff(
            table,
            tuple(tariff),
            table=output is not None,
            offers=offers is not None,
            products=product or (),
            assume=assignments(assume, "--assume", "COLUMN=RULE"),
            offer_exposure=offer_exposure,
            loss_ratio=loss_ratio,
            unseen=unseen,
            read=reading.options,
            progress=run.progress,
        )
        for name, frame in ((output, result.table), (offers, result.offers)):
            if frame is not None:
                run.write_table(name, frame)
        run.finish(result, summarise)
