"""Every file of a folder or glob is read, is a tool's own, or is named in a warning."""

import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.locate import list_input
from credsell_cli.tables.options import Role
from credsell_cli.tables.read import read_table


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fill(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(b"PAR1\x15" if "parquet" in name else b"a\n1\n")

    return fill


def found(name):
    listing = list_input(name)
    left_out = sorted(path for paths in listing.others.values() for path in paths)
    return list(map(str, listing.files)), left_out


def test_a_folder_reads_its_tables_and_names_the_rest(folder):
    read = ["b/000000_0", "b/a.CSV", "b/c.dta", "b/parquet.data", "b/x=1/part-00000"]
    others = ["b/2023.txt", "b/README", "b/copy.zip", "b/q.sql"]
    folder(*read, *others)
    assert found("b") == (read, others)


@pytest.mark.parametrize("name", ["b", "b/**", "b/**/*", "./b/**/*.csv"])
def test_hidden_names_have_one_rule(folder, name):
    hidden = ["b/.a.csv", "b/.old/a.csv", "b/_2023.csv", "b/_old/a.csv"]
    tools = ["b/_SUCCESS", "b/.a.csv.crc", "b/~$a.csv", "b/._a.csv", "b/_temporary/0/a.csv"]
    folder("b/a.csv", "b/_year=1/a.csv", *hidden, *tools)
    read, left_out = found(name)
    assert read == ["b/_year=1/a.csv", "b/a.csv"]
    assert all(any(path.startswith(told) for told in left_out) for path in hidden)
    assert not {*tools, "b/_temporary"} & set(left_out)


def test_a_hidden_name_that_is_typed_is_read(folder):
    folder("_b/a.csv", "_b/_c.csv")
    assert found("_b")[0] == found("_b/*.csv")[0] == ["_b/a.csv"]
    assert found("_b/_*.csv")[0] == found("_b/_c.csv")[0] == ["_b/_c.csv"]


@pytest.mark.parametrize("name", ["b", "b/**/*.csv"])
def test_links_are_followed_and_nothing_is_read_twice(folder, tmp_path, name):
    folder("b/a.csv", "elsewhere/c.csv")
    links = {"more": "../elsewhere", "loop": ".", "same.csv": "a.csv", "gone.csv": "nowhere"}
    for link, target in links.items():
        (tmp_path / "b" / link).symlink_to(target)
    read, left_out = found(name)
    assert read == ["b/a.csv", "b/more/c.csv"]
    assert {"b/gone.csv", "b/same.csv"} <= set(left_out)


def test_folders_that_a_glob_matches(folder):
    folder("b/a.csv", "b/y=1/a.csv", "b/y=2/a.csv")
    assert found("b/y=*") == (["b/y=1/a.csv", "b/y=2/a.csv"], [])
    assert found("b/*") == (["b/a.csv"], ["b/y=1", "b/y=2"])


def test_the_warning_comes_once_with_the_table(folder):
    folder("b/1.csv", "b/2.csv", "b/3.txt")
    (warning,) = read_table("b", [Role("a", "number")]).warnings
    assert "b/3.txt" in warning


@pytest.mark.parametrize(
    ("mark", "name", "words"),
    [
        ("b/_delta_log/0.json", "b", "Delta"),
        ("b/_delta_log/0.json", "b/*.parquet", "Delta"),
        ("b/.hoodie/hoodie.properties", "b", "Hudi"),
        ("b/metadata/v1.metadata.json", ".", "Iceberg"),
        ("c/notes.txt", "c", "(?s)holds no table.*notes.txt"),
    ],
)
def test_folders_that_are_refused(folder, mark, name, words):
    folder("b/a.parquet", mark)
    with pytest.raises(Exception, match=words) as refusal:
        read_table(name, [Role("a", "number")])
    assert refusal.type is DataError or "extra" in str(refusal.value)
