"""The orders in which valued prospects are listed."""

from credsell_cli.engine.sorting import Order


def _highest(*columns: str) -> Order:
    return Order((*columns, "customer_id", "product"), columns)


BY_SCORE = _highest("best_offer", "within_risk", "score")
"""The list: customers who may be contacted, those over the risk limit, then second offers."""
SELECTED_FIRST = _highest("selected", *BY_SCORE.descending)
BY_VALUE_FOR_COST = _highest("score_per_cost", "score")
BY_SALE_PROBABILITY = _highest("likeliest_offer", "sale_probability")
