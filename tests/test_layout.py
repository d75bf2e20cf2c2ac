"""A name means one thing in the whole package."""

import re
from collections import Counter
from pathlib import Path

import credsell_cli


def test_each_class_has_a_name_of_its_own():
    files = Path(credsell_cli.__file__).parent.rglob("*.py")
    names = Counter(n for f in files for n in re.findall(r"^class (\w+)", f.read_text(), re.M))
    assert [name for name, count in names.items() if count > 1] == []
