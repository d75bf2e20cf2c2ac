"""Books with a known truth, made without the package, for testing its tests."""

import numpy as np
import polars as pl


def known_book(
    seed,
    customers=4000,
    *,
    products=2,
    periods=5,
    spread=0.45,
    link=0.0,
    storm=0.0,
    home=0.0,
    frequency=0.2,
    size_exponent=0.0,
):
    """A panel with each row's `true_profile`, in households of two.

    Log profiles have standard deviation `spread`, and correlation `link` between products. The
    share `home` of their variance is the household's. `storm` is the log standard deviation of a
    factor that multiplies all of a customer's products in one period.
    """
    rng = np.random.default_rng(seed)
    who, product, period = np.indices((customers, products, periods)).reshape(3, -1)
    common, own = rng.normal(size=(customers, 1)), rng.normal(size=(customers, products))
    personal = (link**0.5 * common + (1 - link) ** 0.5 * own)[who, product]
    normal = home**0.5 * rng.normal(size=customers)[who // 2] + (1 - home) ** 0.5 * personal
    profile = np.exp(spread * normal - spread**2 / 2)
    shock = rng.lognormal(-(storm**2) / 2, storm, (customers, periods))[who, period]
    claims = rng.poisson(frequency * profile * shock)
    return pl.DataFrame(
        {
            "customer_id": who,
            "household_id": who // 2,
            "period": 2020 + period,
            "product": np.array(list("abcdefgh"))[product],
            "claims": claims,
            "expected": frequency,
            "amount": rng.gamma(2 * claims, 500 * profile**size_exponent),
            "true_profile": profile,
        }
    )


def scores_and_claims(seed, customers, *, products=2, level=1.0, power=1.0, frequency=0.2):
    """Scores, and a later period whose claims have mean expected x level x score^power.

    A power of 1 makes the scores right and one of 0 useless. Claims are overdispersed.
    """
    rng = np.random.default_rng(seed)
    who, product = np.indices((customers, products)).reshape(2, -1)
    score = rng.lognormal(-(0.4**2) / 2, 0.4, len(who))
    expected = rng.lognormal(np.log(frequency) - 0.7**2 / 2, 0.7, len(who))
    truth = level * score**power / np.exp(0.4**2 * power * (power - 1) / 2)
    claims = rng.poisson(expected * truth * rng.gamma(2, 0.5, customers)[who])
    keys = {"customer_id": who, "product": np.array(list("abcdefgh"))[product]}
    later = {"period": 2025, "claims": claims, "expected": expected}
    return pl.DataFrame({**keys, "risk_profile": score}), pl.DataFrame({**keys, **later})


def deviance(claims, means):
    pairs = zip(claims, means, strict=True)
    return 2 * sum((n * np.log(n / mean) if n else 0) - n + mean for n, mean in pairs)
