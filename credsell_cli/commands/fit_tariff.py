"""`credsell fit-tariff`"""

from typing import Annotated, Literal

from credsell_cli.commands.options import (
    DEFAULT_SEED,
    MODEL,
    OUTPUT,
    Reading,
    Reporting,
    Seed,
    option,
    table_argument,
)
from credsell_cli.commands.run import Run


def command(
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
        Literal["frequency", "severity", "sale"],
        option(help="Fit the role claims, amount or sold.", panel=MODEL),
    ] = "frequency",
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
    ] = 0.25,
    max_iterations: Annotated[
        int, option(help="Give up after this many.", metavar="N", panel=MODEL)
    ] = 100,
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
    from credsell_cli.display.fit_tariff import summarise
    from credsell_cli.jobs.fit_tariff import fit_tariff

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
        run.finish(result, summarise)
