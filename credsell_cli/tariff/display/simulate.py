"""What `simulate policies` says."""

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Summary
from credsell_cli.tariff.simulate import SimulatedPolicies


def summarise(result: SimulatedPolicies) -> Summary:
    facts = result.facts()
    return Summary(
        "Simulated policies",
        [
            f"Simulated {counted(facts['rows'], 'policy year')} and "
            f"{counted(facts['claims'], 'claim')} for {counted(result.customers, 'customer')}, "
            f"with seed {result.seed}."
        ],
    )
