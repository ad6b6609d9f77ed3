"""Downloads from a host on loopback that refuses, stalls, limits, cuts and deceives."""

import email.utils
import socket

import pytest

from mortlib import InputError
from mortlib.datasets import DataUnavailable, download, fetch, status
from tests.helpers.host import CONTENT, cache, server  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def refusing():
    """Return the address of a port of our own on which nothing listens."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{port.getsockname()[1]}"


def test_passing_faults_are_retried_with_back_off(server, capsys):
    server.script = ["cut", "503", "429"]
    assert fetch("good.csv").read_bytes() == CONTENT
    assert server.pauses == [0.5, 1, 2]
    shown = capsys.readouterr().err
    for words in ("Downloading good.csv", "was cut", "503", "Trying again in 2 s"):
        assert words in shown


def test_retry_after_is_obeyed_in_seconds_and_as_a_date(server):
    download.time.time = lambda: 1e9
    server.script = ["429 7", f"503 {email.utils.formatdate(1e9 + 20, usegmt=True)}"]
    assert fetch("good.csv").read_bytes() == CONTENT
    assert server.pauses == [7, 20]


@pytest.mark.parametrize(
    ("fault", "cause", "requests"),
    [
        ("cut", "the connection was cut", 4),
        ("429", "HTTP status 429", 4),
        ("429 soon", "HTTP status 429", 4),
        ("429 3600", "asks us to wait 3600 s", 1),
        ("page", "a web page came instead", 1),
    ],
)
def test_a_failing_host_is_given_up_once(server, cache, fault, cause, requests):
    server.script = [fault] * 12
    found = status(download=True)
    assert set(found["status"]) == {"missing"}
    assert found["problem"].str.contains(cause).all()
    assert len(server.requests) == requests
    assert list(cache.iterdir()) == []
    server.script = []
    assert status(download=True).loc["good.csv", "status"] == "present"


@pytest.mark.parametrize("fault", ["silent", "stall"])
def test_a_stall_uses_up_one_patience_for_all_files(server, cache, monkeypatch, fault):
    assert download.PATIENCE_SECONDS < 20
    monkeypatch.setattr(download, "STALL_SECONDS", 0.5)
    monkeypatch.setattr(download, "PATIENCE_SECONDS", 1.5)
    server.script = [fault] * 12
    assert status(download=True)["problem"].str.contains("stalled").all()
    assert len(server.pauses) <= 1
    assert set(server.requests) <= {"/gone.csv"}
    assert list(cache.iterdir()) == []


def test_a_missing_file_is_not_retried(server):
    with pytest.raises(DataUnavailable, match="404"):
        fetch("gone.csv")
    assert server.requests == ["/gone.csv"]


def test_a_mirror_replaces_a_host_that_refuses(server, refusing, monkeypatch):
    server.sources["url"] = f"{refusing}/pinned"
    with pytest.raises(DataUnavailable, match=r"refused.*MORTLIB_MIRROR"):
        fetch("good.csv")
    monkeypatch.setenv("MORTLIB_MIRROR", f"{server.address}/copies/")
    assert fetch("good.csv").read_bytes() == CONTENT
    assert server.requests == ["/copies/good.csv"]


def test_a_mirror_must_be_a_web_address(server, monkeypatch):
    monkeypatch.setenv("MORTLIB_MIRROR", "my/folder")
    with pytest.raises(InputError, match="MORTLIB_MIRROR must be"):
        fetch("good.csv")


@pytest.mark.parametrize("name", ["changed.csv", "gone.csv"])
@pytest.mark.parametrize(
    "start",
    [
        *(f"http://me:{word}@" for word in ("xyzzy", "xyzzy@xyzzy", "xyzzy密")),
        *(f"http://me:xyzzy{mark}xyzzy@" for mark in "/#?[\\ :"),
        "http://me:77777/xyzzy@",
        "ftp://me:xyzzy@",
        "me:xyzzy@",
    ],
)
def test_a_password_is_never_shown(server, monkeypatch, capsys, start, name):
    monkeypatch.setenv("MORTLIB_MIRROR", server.address.replace("http://", start))
    with pytest.raises(InputError) as caught:
        fetch(name)
    shown = f"{caught.value} {capsys.readouterr()}"
    assert "127.0.0.1" in shown
    assert "xyzzy" not in shown
    assert "77777" not in shown


def test_a_mirror_may_have_a_password(server, monkeypatch):
    monkeypatch.setenv("MORTLIB_MIRROR", server.address.replace("//", "//me:a%2Fb@"))
    assert fetch("good.csv").read_bytes() == CONTENT


def test_a_proxy_is_used_and_named_when_it_fails(server, refusing, monkeypatch):
    server.sources["url"] = f"{refusing}/good.csv"
    monkeypatch.delenv("no_proxy")
    monkeypatch.setenv("http_proxy", refusing)
    with pytest.raises(DataUnavailable, match="the proxy failed"):
        fetch("good.csv")
    download.forget_failures()
    monkeypatch.setenv("http_proxy", server.address)
    assert fetch("good.csv").read_bytes() == CONTENT
    assert server.requests == [f"{refusing}/good.csv"]


def test_ctrl_c_during_a_download_leaves_nothing(server, cache):
    def interrupt(seconds):
        raise KeyboardInterrupt

    server.script, download.time.sleep = ["cut"], interrupt
    with pytest.raises(KeyboardInterrupt):
        fetch("good.csv")
    assert list(cache.iterdir()) == []
