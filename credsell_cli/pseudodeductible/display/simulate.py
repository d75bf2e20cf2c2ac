"""What `simulate losses` says."""

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Summary
from credsell_cli.pseudodeductible.simulate import SimulatedLosses


def summarise(result: SimulatedLosses) -> Summary:
    moving = " that moves after each claim" if result.form.nonstationary else ""
    finding = (
        f"Simulated {counted(result.truth.height, 'household')} and "
        f"{counted(result.claims.height, 'claim')} under the {result.form.threshold} "
        f"threshold{moving}, with seed {result.seed}."
    )
    return Summary("Simulated losses", [finding])
