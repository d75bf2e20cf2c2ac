"""What `simulate campaign` says."""

from credsell_cli.campaign.simulate import SimulatedCampaign
from credsell_cli.core.errors import counted, listed
from credsell_cli.display.summary import Summary


def summarise(result: SimulatedCampaign) -> Summary:
    offer = f"{listed(result.products)} to {counted(result.customers, 'customer')}"
    return Summary("Simulated campaign", [f"Simulated offering {offer}, with seed {result.seed}."])
