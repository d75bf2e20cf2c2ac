"""The tariff commands."""

from typing import Annotated

from credsell_cli.cli.options import (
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
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.tariff import options


def fit_tariff_command(
    reading: Reading,
    showing: Reporting,
    table: Annotated[str, table_argument("TABLE", "Claims, amounts or sales, with rating factors")],
    formula: Annotated[
        str,
        option(
            help="Terms joined by + * or :, such as 'region + spline(age) + log(`Sum insured`)'. "
            "C(x) makes a category and bands(x, 25, 60) cuts one.",
            metavar="TERMS",
            panel=MODEL,
        ),
    ],
    kind: Annotated[
        options.TariffKind, option(help="Fit the role claims, amount or sold.", panel=MODEL)
    ] = options.DEFAULT_KIND,
    by_product: Annotated[
        bool, option("--by-product", help="Fit each product on its own.", panel=MODEL)
    ] = False,
    product: Annotated[
        list[str] | None,
        option(help="Fit only this product; repeatable.", metavar="NAME", panel=MODEL),
    ] = None,
    holdout: Annotated[
        float,
        option(help="Share of customers to test on; 0 skips the test.", metavar="X", panel=MODEL),
    ] = options.DEFAULT_HOLDOUT,
    max_iterations: Annotated[
        int, option(help="Give up after this many.", metavar="N", panel=MODEL)
    ] = options.DEFAULT_MAX_ITERATIONS,
    seed: Seed = DEFAULT_SEED,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write the tariff.", metavar="FILE.json", panel=OUTPUT),
    ] = None,
    coefficients: Annotated[
        str | None, option(help="Write the coefficient table.", metavar="TABLE", panel=OUTPUT)
    ] = None,
) -> None:
    """Fit expected claims, claim size or the chance of a sale to rating factors.

    Example:
      credsell fit-tariff sample_data/simulated_policies.csv --by-product \\
        --formula 'region + spline(age) + log(sum_insured)' -o frequency.json
    """
    from credsell_cli.tariff.display import summarise_fit
    from credsell_cli.tariff.fit import fit_tariff

    with Run(showing, inputs=[table], tables=[coefficients], documents=[output], seed=seed) as run:
        result = fit_tariff(
            table,
            formula,
            kind=kind,
            by_product=by_product,
            products=product or (),
            holdout=holdout,
            seed=seed,
            max_iterations=max_iterations,
            read=reading.options,
            progress=run.progress,
        )
        run.write_document(output, result.to_document())
        run.write_table(coefficients, result.coefficients)
        run.finish(result, summarise_fit)


OFFERS = "Offers"


def apply_tariff_command(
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
        options.Unseen,
        option(help="Stop at a level that was not fitted, or price it as the base.", panel=MODEL),
    ] = options.DEFAULT_UNSEEN,
    output: Annotated[
        str | None,
        option("--output", "-o", help="Write TABLE with prices.", metavar="TABLE", panel=OUTPUT),
    ] = None,
    offers: Annotated[
        str | None,
        option(help="Write a row per customer and product.", metavar="TABLE", panel=OUTPUT),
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
        float | None,
        option(
            help=f"Cover on offer. Default: {options.DEFAULT_OFFER_EXPOSURE:g}.",
            metavar="X",
            panel=OFFERS,
        ),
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
    from credsell_cli.tariff.apply import apply_tariff
    from credsell_cli.tariff.display import summarise_apply

    with Run(showing, inputs=[table, *tariff], tables=[output, offers]) as run:
        result = apply_tariff(
            table,
            tariff,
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
        run.finish(result, summarise_apply)


def simulate_policies_command(
    showing: Showing,
    output: Annotated[
        str, option("--output", "-o", help="Write the policies.", metavar="TABLE", panel=OUTPUT)
    ],
    sales: Annotated[
        str | None, option(help="Write a past campaign too.", metavar="TABLE", panel=OUTPUT)
    ] = None,
    customers: Annotated[
        int, option(help="How many, up to 5,000,000.", metavar="N", panel=MODEL)
    ] = options.DEFAULT_CUSTOMERS,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Make policies with rating factors and no tariff, for `fit-tariff`.

    Example:
      credsell simulate policies -o policies.csv --sales sales.csv
    """
    from credsell_cli.tariff.display import summarise_simulate
    from credsell_cli.tariff.simulate import simulate_policies

    with Run(showing, tables=[output, sales], seed=seed) as run:
        result = simulate_policies(customers=customers, seed=seed)
        run.write_table(output, result.policies)
        run.write_table(sales, result.sales)
        run.finish(result, summarise_simulate)
