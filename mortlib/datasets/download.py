"""Getting the bytes at one address: patient with a busy host, brief with a dead one."""

import email.utils
import io
import os
import re
import sys
import threading
import time
from urllib.parse import urlsplit

import pooch
import requests
from tqdm import tqdm

STALL_SECONDS = 8.0  # the silence that ends an attempt
PATIENCE_SECONDS = 15.0  # the silence and back-off, in all, that end a download
BACK_OFF_SECONDS = (0.5, 1.0, 2.0)
RETRY_AFTER_SECONDS = 60.0  # the most that a host may ask us to wait for one file
MEMORY_SECONDS = 300.0  # how long a host that has failed is left alone

_failed_hosts: dict[str, tuple[float, str]] = {}


class DownloadError(Exception):
    """A download failed. The message is the cause."""


def download(url: str, name: str) -> bytes:
    """Return what is at `url`, showing progress under `name` on standard error.

    A failure that is not this file's own is remembered, so that a host which cannot
    be reached costs one wait and not one for each file.
    """
    host = urlsplit(url).netloc.rpartition("@")[2]
    until, cause = _failed_hosts.get(host, (0.0, ""))
    if time.monotonic() < until:
        raise DownloadError(cause)

    patience, goodwill = PATIENCE_SECONDS, RETRY_AFTER_SECONDS
    for pause in (*BACK_OFF_SECONDS, None):
        attempt = _Attempt(url)
        patience -= attempt.watch(name, min(STALL_SECONDS, patience))
        if attempt.error is None:
            content = attempt.received.getvalue()
            if not content.lstrip()[:15].lower().startswith((b"<!doctype h", b"<html")):
                return content
            cause = f"{host}: a web page came instead, perhaps a proxy's or a log-in"
            break
        cause = f"{host}: {without_password(_cause(attempt.error))}"
        asked = None
        if (reply := getattr(attempt.error, "response", None)) is not None:
            asked = _retry_after(reply.headers.get("Retry-After", ""))
            passing = reply.status_code in (408, 429) or reply.status_code >= 500
            if not passing and asked is None:
                raise DownloadError(cause)
        if asked is not None:
            cause += f", and asks us to wait {asked:.0f} s"
            goodwill -= asked
        if pause is None or goodwill < 0 or (patience := patience - pause) <= 0:
            break
        pause = max(pause, asked or 0)
        _report(f"{name}: {cause}. Trying again in {pause:.2g} s.")
        time.sleep(pause)
    _failed_hosts[host] = time.monotonic() + MEMORY_SECONDS, cause
    raise DownloadError(cause)


def without_password(text: str) -> str:
    """Hide the user and the password of an address, alone or within a message."""
    return re.sub(r"(?s)^(.*?://)?.*@", r"\1***@", text)


def forget_failures() -> None:
    """Give the hosts that have failed another chance."""
    _failed_hosts.clear()


class _Attempt(threading.Thread):
    """One request, on a thread so that it can be abandoned.

    A socket's timeout does not cover looking up the host, and starts again for each
    of the host's addresses.
    """

    def __init__(self, url: str) -> None:
        super().__init__(daemon=True)
        self.url, self.received = url, io.BytesIO()
        self.size: int | None = None
        self.error: BaseException | None = None

    def run(self) -> None:
        def note_size(reply: requests.Response, **_: object) -> None:
            length = reply.headers.get("Content-Length", "")
            plain = length.isdigit() and "Content-Encoding" not in reply.headers
            self.size = int(length) if plain else None

        get = pooch.HTTPDownloader(
            timeout=2 * STALL_SECONDS, hooks={"response": note_size}
        )
        try:
            get(self.url, self.received, None)
        except Exception as error:  # a bad proxy setting raises all sorts
            self.error = self.error or error

    def watch(self, name: str, stall: float) -> float:
        """Run until the request ends or stalls, and return its last silence."""
        on_terminal = bool(sys.stderr and sys.stderr.isatty())
        hidden = not (on_terminal and _talkative())
        if not on_terminal:
            _report(f"Downloading {name}")
        heard, done = time.monotonic(), 0
        self.start()
        with tqdm(
            desc=name, unit="B", unit_scale=True, leave=False, disable=hidden
        ) as bar:
            while self.is_alive():
                self.join(0.05)
                if new := self.received.tell() - done:
                    heard, done = time.monotonic(), done + new
                elif self.is_alive() and time.monotonic() - heard > stall:
                    self.error = TimeoutError()
                    self.received.close()  # so that the thread stops at its next write
                    break
                bar.total = self.size
                bar.update(new)
        return time.monotonic() - heard


def _cause(error: BaseException) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP status {error.response.status_code} {error.response.reason}"
    if isinstance(error, TimeoutError | requests.Timeout):
        return "the connection stalled"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection was cut"
    # requests wraps the system's own short message in several long ones.
    root = error
    while inner := root.__cause__ or root.__context__:
        root = inner
    words = getattr(root, "strerror", None) or str(root)
    is_proxy = isinstance(error, requests.exceptions.ProxyError)
    return f"the proxy failed: {words}" if is_proxy else words


def _retry_after(header: str) -> float | None:
    """Return the seconds that a Retry-After header asks for, by number or by date."""
    if header.strip().isdecimal():
        return float(header)
    if date := email.utils.parsedate_tz(header):
        return max(0.0, email.utils.mktime_tz(date) - time.time())
    return None


def _talkative() -> bool:
    return os.environ.get("MORTLIB_PROGRESS") != "0"


def _report(line: str) -> None:
    if _talkative():
        print(line, file=sys.stderr, flush=True)
