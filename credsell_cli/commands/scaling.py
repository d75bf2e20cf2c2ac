"""Options for inputs that are larger than memory, or than one machine."""

from dataclasses import dataclass
from typing import Annotated

from credsell_cli.commands.options import option

LARGE = "Large books"


@dataclass(frozen=True)
class Scaling:
    """The fields are the arguments of a `Workspace`."""

    memory_limit: Annotated[
        str | None,
        option(
            help="Work in shards if the input needs more, such as 2GiB. Default: half the memory.",
            metavar="SIZE",
            panel=LARGE,
        ),
    ] = None
    scratch: Annotated[
        str | None,
        option(help="Where shards go. Default: the temporary folder.", metavar="DIR", panel=LARGE),
    ] = None
    scheduler: Annotated[
        str | None,
        option(
            help="Run on this Dask cluster, or on a 'local' one.", metavar="ADDRESS", panel=LARGE
        ),
    ] = None
