import pytest

from credsell_cli.panel.period_length import periods_per_year


@pytest.mark.parametrize(
    ("labels", "count"),
    [
        ("2019|2021", 1),
        ("2003.0|2004.0", 1),
        ("FY2020", 1),
        ("2010-11|2011-12", 1),
        ("2019/2020|2020/2021", 1),
        ("2020-04|2021-04", 1),
        ("2020-04-01|2021-04-01", 1),
        ("2020H1|2020 H2", 2),
        ("2020Q4|2021-Q1|Q2 2021", 4),
        ("2020-01-01|2020-04-01|2020-07-01", 4),
        ("2010-11|2010-12", 12),
        ("202012|202101", 12),
        ("2020M1|2020M2", 12),
        ("12/2020|01/2021", 12),
        ("Jan 2020|February 2020", 12),
        ("2020-01-31|2020-02-29|2020-03-31", 12),
        ("2020-W01|2020-W02", 52),
        ("1|2|3", None),
        ("P1|P2", None),
        ("2020-01-01", None),
    ],
)
def test_labels_show_the_length_of_a_period(labels, count):
    assert periods_per_year(labels.split("|")) == count
