"""How `select` writes amounts and levels, in tables and in figures."""

from credsell_cli.display.summary import number


def money(amount: float | None) -> str:
    """An amount in the user's currency: whole units, unless it is small."""
    size = abs(amount or 0.0)
    if 0 < size < 0.1:
        return f"{amount:.2g}"
    return number(amount, 2 if 0 < size < 100 else 0)


def level(share: float) -> str:
    """A confidence level, with the digits it needs."""
    return f"{100 * share:.6g}%"
