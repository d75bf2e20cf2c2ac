import os

import pytest

from credsell_cli import DataError, Workspace


def test_a_signal_just_as_the_scratch_folder_is_made_does_not_leave_it(tmp_path, monkeypatch):
    make = os.mkdir

    def interrupted(*arguments):
        make(*arguments)
        raise SystemExit(143)

    monkeypatch.setattr(os, "mkdir", interrupted)
    with pytest.raises(SystemExit), Workspace("1GiB", tmp_path) as workspace:
        workspace.needs_shards(["-"], [None], 100)
    assert not list(tmp_path.iterdir())


def test_a_scratch_folder_that_cannot_be_made_is_not_taken_as_made(tmp_path):
    (scratch := tmp_path / "gone").mkdir()
    with Workspace("1GiB", scratch) as workspace:
        scratch.rmdir()
        with pytest.raises(DataError):
            workspace.needs_shards(["-"], [None], 100)
        assert not workspace.sharded
