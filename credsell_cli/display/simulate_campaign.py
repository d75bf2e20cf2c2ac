"""What `simulate campaign` says."""

from credsell_cli.display.summary import Summary
from credsell_cli.errors import counted, listed
from credsell_cli.jobs.simulate_campaign import SimulatedCampaign


def summarise(result: SimulatedCampaign) -> Summary:
    offer = f"{listed(result.products)} to {counted(result.customers, 'customer')}"
    return Summary("Simulated campaign", [f"Simulated offering {offer}, with seed {result.seed}."])
