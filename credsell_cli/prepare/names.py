"""Products that the policies and the claims name differently."""

import shlex
from collections.abc import Mapping, Sequence

from credsell_cli.core.errors import listed
from credsell_cli.core.products import find_product, products_named
from credsell_cli.tables.roles import nearest


def new_names(labels: Sequence[str], rename: Mapping[str, str]) -> dict[str, str]:
    """Each of both tables' product `labels`, under `--rename`."""
    old = list(rename)
    products_named(old, labels, "--rename", "the policies or the claims")
    places = {label: find_product(label, old) for label in labels}
    return {label: label if k is None else rename[old[k]] for label, k in places.items()}


def renaming_advice(unknown: str, known: Sequence[str]) -> str:
    """What to do about claims on a product that is not among the policies'."""
    pair = shlex.quote(f"{unknown}={nearest(unknown, known) or 'NEW'}")
    return f"The policies have {listed(known, 20)}. Match the names, as in --rename {pair}."
