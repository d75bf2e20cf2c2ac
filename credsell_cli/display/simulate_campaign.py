"""What `simulate campaign` says."""

from credsell_cli.display.summary import Summary
from credsell_cli.errors import counted, listed
from credsell_cli.jobs.simulate_campaign import SimulatedCampaign


def summarise(result: SimulatedCampaign) -> Summary:
    facts = result.facts()
    return Summary(
        "Simulated campaign",
        [
            f"Simulated offering {listed(result.products)} to "
            f"{counted(result.customers, 'customer')}, with seed {result.seed}:",
            f"{counted(facts['sales'], 'sale')} and {counted(facts['claims'], 'claim')}.",
        ],
    )
