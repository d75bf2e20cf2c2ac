"""Arguments and options that the pseudodeductible commands share."""

from typing import Annotated

from credsell_cli.commands.options import INPUT, MODEL, option, table_argument

Policies = Annotated[str, table_argument("POLICIES", "Spells of cover with their deductibles")]
Claims = Annotated[str, table_argument("CLAIMS", "Claims with their dates and amounts")]
PriceIndexFile = Annotated[
    str | None,
    option(
        help="Restate amounts at the latest prices; columns period (or date) and index.",
        metavar="TABLE",
        panel=INPUT,
    ),
]
Offers = Annotated[
    list[float] | None,
    option(
        help="A deductible on offer; repeatable. Default: those in the fitted book.",
        metavar="AMOUNT",
        panel=MODEL,
    ),
]
Nonstationary = Annotated[
    bool, option("--nonstationary", help="Let each claim move the threshold.", panel=MODEL)
]
