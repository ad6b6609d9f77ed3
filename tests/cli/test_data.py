"""``mortlib data``, against a server on loopback."""

import hashlib
from pathlib import Path

from mortlib.datasets import registry
from tests.helpers.host import CONTENT, cache, server  # noqa: F401

# ruff: noqa: F811


def offer(monkeypatch, *names):
    sources = registry._sources().loc[list(names)].assign(publisher="A test")
    monkeypatch.setattr(registry, "_sources", lambda: sources)


def test_a_file_is_downloaded_once(mortlib, server, cache, monkeypatch):
    offer(monkeypatch, "good.csv")
    assert "0 of 1 files" in mortlib("data --list").stdout
    for _ in range(2):
        assert "1 of 1 files" in mortlib("data").stdout
    assert server.requests == ["/good.csv"]
    assert (cache / "good.csv").read_bytes() == CONTENT


def test_offline_asks_for_nothing(mortlib, server, monkeypatch):
    offer(monkeypatch, "good.csv")
    monkeypatch.setenv("MORTLIB_OFFLINE", "1")
    assert "MORTLIB_OFFLINE is set" in mortlib("data").stderr
    assert server.requests == []


def test_a_failed_download_exits_1_and_the_rest_arrive(mortlib, server, monkeypatch):
    offer(monkeypatch, "gone.csv", "good.csv")
    result = mortlib("data", status=1)
    assert "HTTP status 404" in result.stderr
    assert "present  good.csv" in result.stdout


def test_a_cut_or_changed_download_leaves_nothing(mortlib, server, cache, monkeypatch):
    offer(monkeypatch, "changed.csv", "good.csv")
    server.script = ["", *["cut"] * 4]
    error = mortlib("data", status=2).stderr
    assert "changed.csv: wrong hash" in error
    assert "good.csv could not be downloaded" in error
    assert list(cache.iterdir()) == []


def test_a_cause_that_all_share_is_given_once(mortlib, server, monkeypatch):
    offer(monkeypatch, "changed.csv", "good.csv")
    server.script = ["page"]
    error = mortlib("data", status=1).stderr
    assert "2 files could not be downloaded" in error
    assert error.count("a web page") == 1


def test_a_file_can_be_fetched_elsewhere(mortlib, server, cache, monkeypatch):
    offer(monkeypatch, "good.csv")
    result = mortlib("data --addresses")
    name, sha256, url = result.stdout.split()
    assert sha256 == hashlib.sha256(CONTENT).hexdigest()
    assert url == f"{server.address}/good.csv"
    assert str(cache) in result.stderr
    cache.mkdir(parents=True)
    (cache / name).write_bytes(CONTENT)
    assert "1 of 1 files" in mortlib("data").stdout
    assert server.requests == []


def test_the_example_is_synthetic_and_replaces_no_other_file(mortlib):
    for _ in range(2):
        assert "synthetic" in mortlib("data --example deaths.csv").stderr
    assert "synthetic data" in mortlib("lifetable deaths.csv --out t.csv").stderr
    mine = Path("counts.csv").read_bytes()
    assert "exists already" in mortlib("data --example counts.csv", status=2).stderr
    assert Path("counts.csv").read_bytes() == mine
    assert "must end in .csv" in mortlib("data --example a.xlsx", status=2).stderr
