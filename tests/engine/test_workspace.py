"""Direct, sharded and Dask runs give the same results."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli import (
    DataError,
    ReadOptions,
    UsageError,
    Workspace,
    fit_params,
    score_crosssell,
    select_prospects,
    simulate_campaign,
    simulate_panel,
)
from credsell_cli.engine import cluster
from credsell_cli.engine.workspace import parse_size
from credsell_cli.tables.reading import typed
from tests.books import shuffled

SMALL = "4MiB"
ID = pl.col("customer_id")


@pytest.fixture(scope="module")
def book():
    """Expected claims are coarse, so that many profiles tie."""
    panel = simulate_panel(1500, preset="households", holding=0.7).panel.collect()
    return panel.with_columns(pl.col("expected").round(1) + 0.1)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(typed, "PIECE_ROWS", 700)


def leaves(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}
    return {path: value}


def close_to(facts):
    found = leaves(facts).items()
    return {k: pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for k, v in found}


def assert_same_as_direct(source, workspace, model="credibility", read=None, **scoring):
    read = read or ReadOptions()
    direct = fit_params(source, model=model, read=read)
    scores = score_crosssell(source, direct, read=read, **scoring)
    with workspace:
        split = fit_params(source, model=model, read=read, workspace=workspace)
        found = score_crosssell(source, split, read=read, workspace=workspace, **scoring)
        assert workspace.sharded
        assert leaves(split.facts()) == close_to(direct.facts())
        assert split.warnings[len(workspace.warnings) :] == direct.warnings
        assert leaves(found.facts()) == close_to(scores.facts())
        assert_frame_equal(found.scores.collect(), scores.scores, rel_tol=0, abs_tol=1e-9)


LAYOUTS = {
    "grouped": lambda book: book,
    "shuffled": shuffled,
    "one row out of place": lambda book: pl.concat([book[1:], book[:1]]),
    "repeated rows": lambda book: shuffled(pl.concat([book, book[::7]])),
    "text ids": lambda book: book.with_columns(customer_id="c" + ID.cast(pl.String).str.zfill(5)),
    "a late text id": lambda book: book.with_columns(ID.cast(pl.String).replace("1500", "007")),
    "a late product": lambda book: book.filter((ID > 1200) | (pl.col("product") != "md")),
    "no tariff": lambda book: book.rename({"expected": "exposure"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_shards_give_the_direct_result(book, layout, tmp_path):
    workspace = Workspace(SMALL, tmp_path)
    assert_same_as_direct(LAYOUTS[layout](book), workspace, active_in=2021, bins=7)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_reading_in_batches_changes_no_bit(book, layout, monkeypatch):
    def results(frame):
        fitted = fit_params(frame)
        return fitted.to_document(), score_crosssell(frame, fitted, active_in=2021).scores.rows()

    at_once = results(LAYOUTS[layout](book))
    monkeypatch.setattr("credsell_cli.panel.book.BATCH_ROWS", 600)
    monkeypatch.setattr("credsell_cli.panel.book.SHARD_ROWS", 1100)
    assert results(LAYOUTS[layout](book)) == at_once


def test_households_stay_together_in_shards(book):
    lone = book.with_columns(pl.when(ID % 5 > 0).then("household_id"))
    assert_same_as_direct(shuffled(lone), Workspace(SMALL), "lognormal", covers={"TPL": "tpl+both"})


def test_no_prospects_in_shards(book):
    assert_same_as_direct(book.filter(product="md"), Workspace(SMALL))


def test_dropped_rows_are_counted_over_all_batches(book):
    bad = book.with_columns(claims=pl.when(ID % 100 == 0).then(-1).otherwise("claims"))
    assert_same_as_direct(bad, Workspace(SMALL), read=ReadOptions(drop_invalid=True))
    with Workspace(SMALL) as workspace, pytest.raises(DataError, match="negative"):
        fit_params(bad, workspace=workspace)


def test_a_small_input_is_not_split(book):
    with Workspace("1GiB") as workspace:
        assert isinstance(
            score_crosssell(book, fit_params(book), workspace=workspace).scores, pl.DataFrame
        )
        assert not workspace.sharded


@pytest.fixture(scope="module")
def campaign():
    """Two products a customer, with tied profiles and differing contact costs."""
    rows = simulate_campaign(3000).campaign.collect().with_row_index()
    return rows.with_columns(
        customer_id=pl.col("index") // 2,
        product=pl.when(pl.col("index") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("b")),
        risk_profile=pl.col("risk_profile").round(1) + 0.1,
        contact_cost=5.0 + pl.col("index") % 7,
    ).drop("index")


def assert_same_selection(scores, workspace, **options):
    options = {"exact_limit": 60, **options}
    direct = select_prospects(scores, **options)
    with workspace:
        found = select_prospects(scores, workspace=workspace, **options)
        assert workspace.sharded
        assert leaves(found.facts()) == close_to(direct.facts())
        assert found.warnings[len(workspace.warnings) :] == direct.warnings
        assert_frame_equal(found.selection.collect(), direct.selection, check_exact=True)
        assert_frame_equal(found.depths, direct.depths, rel_tol=1e-9)


FLAT = {"sale_probability": 0.1, "premium": 900, "expected": 0.3, "severity": 2000}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "mv", "keep_all": True, "max_risk": 0.9, "parameter_risk": True},
        {"top": 50},
        {"top": 0},
        {"budget": 5000, "keep_all": True},
        {"budget": 900, "top": 120, "keep_all": True},
        {"budget": 5000, "contact_cost": 7, **FLAT},
    ],
    ids=str,
)
def test_selecting_in_shards_gives_the_direct_result(campaign, options):
    assert_same_selection(shuffled(campaign), Workspace(SMALL), **options)


def test_offers_are_joined_and_checked_in_shards(campaign):
    scores = campaign.filter(product="a").select("customer_id", "risk_profile")
    offers = campaign.filter(ID % 50 > 0, product="b").drop("product", "risk_profile")
    offers = offers.with_columns(ID.cast(pl.String).replace("1", "x"))
    assert_same_selection(scores, Workspace(SMALL), offers=offers, keep_all=True)
    bad = offers.with_columns(premium=pl.when(pl.int_range(pl.len()) != 1300).then("premium"))
    assert_same_selection(scores, Workspace(SMALL), offers=bad, read=ReadOptions(drop_invalid=True))
    with Workspace(SMALL) as workspace, pytest.raises(DataError, match="such as row 1301 "):
        select_prospects(scores, offers=bad, workspace=workspace)


def test_sizes():
    sizes = [parse_size(text) for text in ("2GiB", "2g", "1.5 MB", 4096)]
    assert sizes == [2**31, 2**31, 1_500_000, 4096]
    for text in ("", "2", "-1GiB", "2 parsecs", "nan"):
        with pytest.raises(UsageError):
            parse_size(text)


@pytest.fixture
def dask(tmp_path):
    """A real scheduler on loopback, and a function that starts a worker process."""
    pytest.importorskip("distributed")
    notice = tmp_path / "scheduler.json"
    with ExitStack() as processes:

        def launch(*arguments):
            where = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
            command = [sys.executable, "-m", "dask", *arguments, *where, "--scheduler-file", notice]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            processes.callback(process.wait)
            processes.callback(process.kill)
            return process

        scheduler = launch("scheduler", "--port", "0")
        deadline = time.monotonic() + 90
        while not (notice.exists() and notice.read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        yield json.loads(notice.read_text())["address"], scheduler, lambda: launch(*worker)


def test_dask_gives_the_direct_result_though_a_worker_is_killed(book, dask, tmp_path):
    from distributed import Client

    address, _, start_worker = dask
    workers = [start_worker(), start_worker()]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
    shuffled(book).write_parquet(tmp_path / "book.parquet")

    def kill_midway(stage, done, total):
        if stage == "Summing shards" and done == 1 and total > 4:
            workers[0].kill()

    workspace = Workspace(SMALL, tmp_path, address, kill_midway)
    assert_same_as_direct(tmp_path / "book.parquet", workspace)
    assert workers[0].wait(timeout=5) == -9


def test_dask_splits_each_file_of_a_folder_as_a_task(book, campaign, dask, tmp_path):
    address, _, start_worker = dask
    start_worker()
    book.write_parquet(tmp_path / "book", partition_by="period")
    tasks = {}
    workspace = Workspace(SMALL, tmp_path, address, lambda stage, _, n: tasks.update({stage: n}))
    assert_same_as_direct(tmp_path / "book", workspace)
    assert tasks["Splitting"] == 5

    campaign.write_parquet(tmp_path / "scores", partition_by="product")
    assert_same_selection(tmp_path / "scores", workspace, budget=5000, keep_all=True)
    last = max((tmp_path / "scores").rglob("*.parquet"))
    pl.read_parquet(last).with_columns(pl.col("premium").shift(-1)).write_parquet(last)
    with workspace, pytest.raises(DataError, match=r"row 1500 of .*product=b"):
        select_prospects(tmp_path / "scores", workspace=workspace)


def test_a_cluster_without_workers_or_that_dies_is_a_clear_error(book, dask, tmp_path, monkeypatch):
    address, scheduler, start_worker = dask
    book.write_parquet(tmp_path / "book.parquet")
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "NO_WORKER_SECONDS", 0)
        with Workspace(scheduler=address) as idle, pytest.raises(DataError, match="no worker"):
            fit_params(tmp_path / "book.parquet", workspace=idle)
    start_worker()
    doomed = Workspace(scheduler=address, progress=lambda *_: scheduler.kill())
    with doomed, pytest.raises(DataError, match="the cluster failed"):
        fit_params(tmp_path / "book.parquet", workspace=doomed)


def test_a_task_that_times_out_and_a_scheduler_lost_between_stages(dask, tmp_path):
    address, scheduler, start_worker = dask
    start_worker()

    def time_out(_):
        raise TimeoutError

    connection = cluster.Cluster(address, tmp_path)
    try:
        connection.check_workers([])
        with pytest.raises(DataError, match="TimeoutError"):
            connection.map("Waiting", time_out, [1], lambda *_: None)
        scheduler.kill()
        scheduler.wait()
        for _ in range(2):  # before the client has noticed, and after
            with pytest.raises(DataError, match="the cluster failed"):
                connection.map("Adding", abs, [1], lambda *_: None)
            with pytest.raises(DataError, match="the cluster failed"):
                connection.check_workers([])
    finally:
        connection.close()


def test_a_local_cluster_writes_the_same_file(program, cli, samples, tmp_path):
    pytest.importorskip("distributed")
    panel = samples / "simulated_panel.csv"
    cli("fit-params", panel, "-o", "params.json")
    score = ("score-crosssell", panel, "--params", "params.json", "-o")
    assert program(*score, "dask.csv", "--scheduler", "local").err == ""
    assert (tmp_path / "dask.csv").read_text() == cli(*score, "-").out


def test_an_unreachable_scheduler_is_a_clear_error(cli, samples, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        failed = cli(
            "fit-params", samples / "simulated_panel.csv", "--scheduler", address, status=1
        )
    assert "no Dask scheduler answered" in failed.err


@pytest.mark.parametrize(("limit", "told"), [("499MiB", True), ("500MiB", False)])
def test_a_limit_too_low_to_keep_is_told(limit, told):
    with Workspace(memory_limit=limit) as workspace:
        assert workspace.needs_shards(["book.parquet"], [10_000_000], 130)
        assert any("may be exceeded" in line for line in workspace.warnings) == told
