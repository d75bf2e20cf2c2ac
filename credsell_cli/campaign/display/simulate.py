"""What the campaign's simulations say."""

from credsell_cli.campaign.display.amounts import money
from credsell_cli.campaign.simulate import SimulatedCampaign
from credsell_cli.campaign.simulate_outcomes import SimulatedOutcomes
from credsell_cli.core.errors import counted, listed
from credsell_cli.display.summary import Summary, number


def summarise_simulation(result: SimulatedCampaign) -> Summary:
    offer = f"{listed(result.products)} to {counted(result.customers, 'customer')}"
    return Summary("Simulated campaign", [f"Simulated offering {offer}, with seed {result.seed}."])


def summarise_outcomes(result: SimulatedOutcomes) -> Summary:
    finding = [
        f"Simulated the outcomes of {counted(result.outcomes.height, 'prospect')}, with seed "
        f"{result.seed}.",
        f"On average the contacts add {number(result.true_extra_sales, 1)} sales and "
        f"{money(result.true_extra_profit)} of profit.",
    ]
    return Summary("Simulated outcomes", finding)
