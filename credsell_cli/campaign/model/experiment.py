"""A campaign as an experiment: what a control group can show, and what it did show."""

from statistics import NormalDist

POWER = 0.8
_NORMAL = NormalDist()


def critical_value(confidence: float) -> float:
    return _NORMAL.inv_cdf((1 + confidence) / 2)


def detectable_rate(rate: float, contacted: int, held_back: int, confidence: float) -> float | None:
    """The least fall from the contacted group's `rate` of sales that a test finds with POWER.

    None if not even a control group that never buys would be told apart.
    """

    def found(fall: float) -> bool:
        other = rate - fall
        pooled = (rate * contacted + other * held_back) / (contacted + held_back)
        null = (pooled * (1 - pooled) * (1 / contacted + 1 / held_back)) ** 0.5
        spread = (rate * (1 - rate) / contacted + other * (1 - other) / held_back) ** 0.5
        return fall > critical_value(confidence) * null + _NORMAL.inv_cdf(POWER) * spread

    if not contacted or not held_back or not found(rate):
        return None
    low, high = 0.0, rate
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if found(middle) else (middle, high)
    return high


def detectable_mean(variance: float, contacted: int, held_back: int, confidence: float) -> float:
    """The least difference in means that a test finds with POWER, at this variance of one."""
    reach = critical_value(confidence) + _NORMAL.inv_cdf(POWER)
    return reach * (variance * (1 / contacted + 1 / held_back)) ** 0.5
