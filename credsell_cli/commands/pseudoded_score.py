"""credsell pseudoded-score"""

from typing import Annotated

from credsell_cli.commands.loss_options import Claims, Offers, Policies, PriceIndexFile
from credsell_cli.commands.options import MODEL, OUTPUT, Reading, Reporting, option
from credsell_cli.commands.run import Run


def command(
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
    from credsell_cli.display.pseudoded_score import summarise
    from credsell_cli.jobs.pseudoded_score import pseudoded_score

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
        run.finish(result, summarise)
