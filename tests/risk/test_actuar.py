"""The credibility model against the R package actuar, on Hachemeister's data.

The data are from Hachemeister (1975), as given in actuar (GPL >= 2): average bodily injury claim
amounts in five states over twelve quarters, weighted by their numbers of claims. The expected
values are actuar's Bühlmann-Straub estimates.
"""

import pytest

import credsell_cli as credsell
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.options import FitOptions
from tests.books import history_of, panel_of

RATIOS = [
    [1738, 1642, 1794, 2051, 2079, 2234, 2032, 2035, 2115, 2262, 2267, 2517],
    [1364, 1408, 1597, 1444, 1342, 1675, 1470, 1448, 1464, 1831, 1612, 1471],
    [1759, 1685, 1479, 1763, 1674, 2103, 1502, 1622, 1828, 2155, 2233, 2059],
    [1223, 1146, 1010, 1257, 1426, 1532, 1953, 1123, 1343, 1243, 1762, 1306],
    [1456, 1499, 1609, 1741, 1482, 1572, 1606, 1735, 1607, 1573, 1613, 1690],
]
WEIGHTS = [
    [7861, 9251, 8706, 8575, 7917, 8263, 9456, 8003, 7365, 7832, 7849, 9077],
    [1622, 1742, 1523, 1515, 1622, 1602, 1964, 1515, 1527, 1748, 1654, 1861],
    [1147, 1357, 1329, 1204, 998, 1077, 1277, 1218, 896, 1003, 1108, 1121],
    [407, 396, 348, 341, 315, 328, 352, 331, 287, 384, 321, 342],
    [2902, 3172, 3046, 3068, 2693, 2910, 3275, 2697, 2663, 3017, 3242, 3425],
]


@pytest.fixture(scope="module")
def panel():
    return panel_of(
        *(
            (state, quarter, "injury", ratio * weight, weight)
            for state, (ratios, weights) in enumerate(zip(RATIOS, WEIGHTS, strict=True), 1)
            for quarter, (ratio, weight) in enumerate(zip(ratios, weights, strict=True), 1)
        )
    )


def test_the_structure_parameters_are_actuars(panel):
    model = Credibility.fit(history_of(panel), FitOptions()).parameters
    assert model.collective[0] == pytest.approx(1683.713437, abs=1e-6)
    assert model.between[0, 0] == pytest.approx(89638.726233, abs=1e-6)
    assert model.within[0] == pytest.approx(139120025.925285, abs=1e-5)


def test_the_credibility_premiums_are_actuars(panel):
    scored = credsell.score_crosssell(panel, credsell.fit_params(panel), include_holders=True)
    premiums = scored.scores.sort("customer_id")["risk_profile"].to_list()
    actuars = [2055.16535, 1523.70628, 1793.44360, 1442.96655, 1603.28540]
    assert premiums == pytest.approx(actuars, abs=1e-5)
