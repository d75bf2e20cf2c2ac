"""The summary of `simulate panel`."""

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Grid, Summary, number
from credsell_cli.panel.simulate import SimulatedPanel


def summarise(result: SimulatedPanel) -> Summary:
    design = result.design
    columns = (design.frequency, design.collective, design.between.diagonal(), design.log_variance)
    truth = Grid(
        "The truth",
        ["product", "expected per year", "collective", "between", "log variance"],
        [[name, *(number(c[k]) for c in columns)] for k, name in enumerate(design.products)],
    )
    finding = (
        f"Simulated {counted(result.customers, 'customer')} over "
        f"{counted(result.periods, 'year')} with seed {result.seed}. None of them is real."
    )
    notes = []
    if design.shocks:
        notes.append(
            f"Each year has a passing shock with log standard deviation {design.shocks:g}."
        )
    if design.size_exponent is not None:
        notes.append(f"The mean claim goes as the profile to the power {design.size_exponent:g}.")
    return Summary("Simulated panel", [finding], [truth], notes)
