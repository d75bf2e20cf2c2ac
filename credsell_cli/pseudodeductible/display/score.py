"""What `pseudoded-score` says."""

from credsell_cli.display.summary import Grid, Summary, bar, percent
from credsell_cli.pseudodeductible.display.charts import threshold_chart
from credsell_cli.pseudodeductible.display.words import form_name, unclaimed, upgrade_grid
from credsell_cli.pseudodeductible.score import PseudodeductibleScores


def summarise(result: PseudodeductibleScores) -> Summary:
    likeliest, top = result.households["type"], result.type_shares.max()
    rows = [
        [str(kind), f"{(likeliest == kind).sum():,}", percent(share), bar(share, top)]
        for kind, share in enumerate(result.type_shares, start=1)
    ]
    types = Grid("Types", ["type", "likeliest for", "expected share", ""], rows)
    return Summary(
        "Pseudodeductible scores",
        unclaimed(result.outlook, result.households.height),
        [types, upgrade_grid(result.outlook, report_only=False)],
        [
            f"Scored with the {form_name(result.form)} model, for a year at each household's "
            "latest deductible. Losses below the smallest deductible are never seen, so loss "
            "rates lean on the Burr form."
        ],
        [threshold_chart(result.households)],
    )
