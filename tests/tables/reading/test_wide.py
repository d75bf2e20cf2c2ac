import csv
import gzip

import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import OpenTable, read_table
from credsell_cli.tables.table import non_negative


@pytest.fixture
def wide(read):
    def run(header, row, claims, expected, *extra, **more):
        roles = [
            Role("product", "label", required=False),
            Role("period", "period", required=False),
            Role("claims", "number"),
            Role("expected", "number", required=False),
            *extra,
        ]
        columns = {"claims": claims, "expected": expected, **more}
        return read(f"{header}\n{row}\n", roles, columns=columns)

    return run


@pytest.mark.parametrize("between", ["", "_", " ", "."])
def test_product_and_period_together(wide, between):
    names = [
        f"{r}{p}{between}{y}" for r in "NE" for p, y in [("A1", 2019), ("A1", 2020), ("b", 2020)]
    ]
    pattern = f"{{product}}{between}{{period}}"
    table = wide(",".join(names), "1,2,3,4,5,6", "N" + pattern, "E" + pattern)
    assert table.frame.rows() == [("A1", "2019", 1, 4), ("A1", "2020", 2, 5), ("b", "2020", 3, 6)]


def test_a_column_for_each_period_serves_every_product(wide):
    header = "N_own_damage_9,N_fire_9,N_fire_10,E9,E10"
    table = wide(header, "1,2,3,4,5", "N_{product}_{period}", "E{period}")
    assert table.frame.rows() == [
        ("own_damage", "9", 1, 4),
        ("fire", "9", 2, 4),
        ("fire", "10", 3, 5),
    ]


def test_product_and_period_apart(wide):
    table = wide("NA,NB,E1,E2", "1,2,3,4", "N{product}", "E{period}")
    assert table.frame.rows() == [
        ("A", "1", 1, 3),
        ("A", "2", 1, 4),
        ("B", "1", 2, 3),
        ("B", "2", 2, 4),
    ]


def test_a_column_belongs_to_the_pattern_that_fits_it_closest(wide):
    table = wide("ClaimsA,claimsExpa", "1,2", "Claims{product}", "ClaimsExp{product}")
    assert (table.frame.rows(), table.warnings) == ([("A", 1, 2)], ())


@pytest.mark.parametrize("spelling", ["OWN DAMAGE", "own  damage", "Own\xa0damage"])
def test_columns_match_products_as_options_do(wide, spelling):
    table = wide(f"NOwn damage,E{spelling}", "1,2", "N{product}", "E{product}")
    assert (table.frame.rows(), table.warnings) == ([("Own damage", 1, 2)], ())
    listed = f"{{product:{spelling}}}"
    table = wide(f"NOwn damage,NB,E{spelling}", "1,3,2", f"N{listed}", "E{product:own damage}")
    assert table.frame.rows() == [("Own damage", 1, 2)]


def test_a_period_has_a_digit(wide):
    table = wide("N1,Name,Expo1,Exposure", "1,x,2,9", "N{period}", "Expo{period}")
    assert (table.frame.rows(), table.warnings) == ([("1", 1, 2)], ())


def test_totals_and_unrelated_columns_are_left_out_and_told(wide):
    table = wide("NA,NTotal,CoverA,CoverGroup", "1,1,2,x", "N{product}", "Cover{product}")
    assert table.frame.rows() == [("A", 1, 2)]
    assert "NTotal" in table.warnings[0] and "CoverGroup" in table.warnings[1]


def test_a_product_that_lacks_a_column_is_an_error_with_a_way_out(wide):
    with pytest.raises(DataError, match=r"(?s)no column 'E\{product\}' for C.*\{product:A\|B\}"):
        wide("NA,NB,NC,EA,EB", "1,2,3,4,5", "N{product}", "E{product}")
    table = wide("NA,NB,NC,EA,EB", "1,2,3,4,5", "N{product:A|B}", "E{product}")
    assert table.frame.rows() == [("A", 1, 4), ("B", 2, 5)]


def test_a_covariate_may_be_lacking(wide):
    size = Role("size", "number", patchy=True)
    table = wide("NA,NB,E,SB", "1,2,3,4", "N{product}", "E", size, size="S{product}")
    assert table.frame["size"].to_list() == [None, 4]
    assert "for A; size is empty there" in table.warnings[0]


def test_a_pattern_shares_a_column_with_a_covariate_but_not_with_another_role(wide):
    table = wide("NA,NB,NExp", "1,2,3", "N{product}", "NExp", Role("NB", "auto"))
    assert table.frame.rows() == [("A", 1, 3, 2), ("B", 2, 3, 2)]


def test_patterns_that_cannot_be_read(wide):
    with pytest.raises(DataError, match=r"no column matches 'X\{product\}'"):
        wide("NA,E", "1,2", "X{product}", "E")
    with pytest.raises(DataError, match="both stand for claims of A"):
        wide("NA,N_a,E", "1,2,3", "N{product}", "E")
    with pytest.raises(UsageError, match="Use one of them"):
        wide("NA,E,Line", "1,2,x", "N{product}", "E", product="Line")
    with pytest.raises(UsageError, match="once each"):
        wide("NA,E", "1,2", "N{product}{product}", "E")


def test_an_error_names_the_line_and_column_of_the_wide_file(wide):
    table = wide("NA,NB,E", "1,2,3\n\n1,-2,3", "N{product}", "E")
    with pytest.raises(DataError, match=r"line 4, column 'NB' \(-2\)"):
        table.validated(non_negative("claims"))


def test_typed_columns_of_different_types_are_stacked():
    frame = pl.DataFrame({"NA": [1], "NB": [0.5], "NC": [None]})
    table = read_table(frame, [Role("claims", "number")], ReadOptions({"claims": "N{product}"}))
    assert table.frame["claims"].to_list() == [1, 0.5, None]


def test_the_kept_table_is_long_and_otherwise_as_it_came(save):
    path = save("id;note;NA;NB;SA;SB\n007; x;1;-1;0,50;2\n8;NA;0;3;;4\n")
    options = ReadOptions({"claims": "N{product:A|B}", "size": "S{product}"}, drop_invalid=True)
    opened = OpenTable(path, options)
    assert opened.columns == ["id", "note", "NA", "NB", "SA", "SB", "product", "claims", "size"]
    table = read_table(opened, [Role("claims", "number")], options, keep=True)
    kept = table.validated(non_negative("claims")).kept
    assert kept.columns == ["id", "note", "product", "claims", "size"]
    assert kept.rows() == [
        ("007", " x", "A", "1", "0,50"),
        ("8", "NA", "A", "0", None),
        ("8", "NA", "B", "3", "4"),
    ]


def test_lgpif_agrees_with_its_long_form(real_data, panel_roles):
    columns = {"customer_id": "PolicyNum", "period": "Year", "claims": "Freq{product}"}
    options = ReadOptions({**columns, "expected": "Coverage{product}"})
    table = read_table(real_data / "lgpif_wide.csv", panel_roles, options)
    held = table.frame.filter(pl.col("expected") > 0).drop("expected")
    long = read_table(real_data / "lgpif_panel.csv", panel_roles).frame.drop("expected")
    assert (sorted(held.rows()), table.warnings) == (sorted(long.rows()), ())


def test_french_motor_agrees_with_a_plain_loop(real_data):
    path = real_data / "french_motor_wide.csv.gz"
    roles = [Role("IDpol", "id"), Role("period", "period"), Role("claims", "number")]
    frame = read_table(path, roles, ReadOptions({"claims": "NbClaim{period}"})).frame
    with gzip.open(path, "rt") as file:
        expected = [
            (row["IDpol"], str(year), float(cell) if (cell := row[f"NbClaim{year}"]) else None)
            for row in csv.DictReader(file)
            for year in range(1999, 2008)
        ]
    assert frame.rows() == expected
