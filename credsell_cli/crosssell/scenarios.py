"""Claims records to try out, and the names of products that stand for joint events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.products import AND, BOTH
from credsell_cli.crosssell.covers import Covers, product_mask


@dataclass(frozen=True)
class Scenario:
    """A claims record: `claims` lists a product once for each claim in it."""

    claims: tuple[str, ...]

    @property
    def name(self) -> str:
        counts = Counter(self.claims)
        return " + ".join(f"{n} {product}" for product, n in counts.items()) or "no claim"


@dataclass(frozen=True)
class JointEvent:
    """One event that triggers several guarantees, against a separate claim in each."""

    together: Scenario
    apart: Scenario


def joint_events(
    given: Covers | None, products: Sequence[str], held: Sequence[str]
) -> list[JointEvent]:
    """The joint events named by the user, or else those held that `joint_name` would give."""
    if given:
        found = {name: _record(parts, products, held, "--joint") for name, parts in given.items()}
        _record(list(found), products, held, "--joint")
    else:
        named = {name: name.split(AND) for name in held if AND in name}
        if BOTH in held and len(products) == 3:
            named[BOTH] = [name for name in products if name != BOTH]
        found = {
            name: _record(parts, products, held, "--joint")
            for name, parts in named.items()
            if set(parts) <= set(held)
        }
    for name, apart in found.items():
        if name in apart.claims or len(apart.claims) < 2:
            raise UsageError(f"--joint {name}: name two or more other products, as in both=tpl+md.")
    return [JointEvent(Scenario((name,)), apart) for name, apart in found.items()]


def standard_scenarios(
    products: Sequence[str],
    held: Sequence[str],
    joint: Sequence[JointEvent],
    own: Sequence[Sequence[str] | str],
) -> list[Scenario]:
    """No claim, one in each product held, each joint event's separate claims, then `own`."""
    scenarios = [
        Scenario(()),
        *(Scenario((product,)) for product in held),
        *(event.apart for event in joint),
        *(_record(claims, products, held, "--claims") for claims in own),
    ]
    return list(dict.fromkeys(scenarios))


def _record(
    claims: Sequence[str] | str, products: Sequence[str], held: Sequence[str], flag: str
) -> Scenario:
    if isinstance(claims, str):
        claims = [claims] if claims in products else [part.strip() for part in claims.split("+")]
    product_mask(claims, products, flag)
    if absent := sorted(set(claims) - set(held)):
        raise UsageError(f"{flag}: a claim needs cover, and --from leaves out {listed(absent)}.")
    return Scenario(tuple(sorted(claims, key=products.index)))
