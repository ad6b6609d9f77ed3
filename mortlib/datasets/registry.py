"""Finding the book's source files, and proving that they are the right ones."""

import functools
import hashlib
import os
import re
from pathlib import Path

import pandas as pd
import pooch

from mortlib.core.errors import InputError
from mortlib.core.files import atomic_path, shipped_path
from mortlib.datasets.download import (
    DownloadError,
    download,
    forget_failures,
    without_password,
)

_WEB_ADDRESS = re.compile(
    r"""https?://
    ([^/?#\\\[\]]*@)?                   # a user and a password
    ([^/?#@:\s\[\]]+ | \[[\da-f:]+\])   # the host
    (/.* | :\d+(/[^@]*)?)?              # after a port, an @ would end a password
    """,
    re.IGNORECASE | re.VERBOSE,
)


class DataUnavailable(InputError):
    """A source file is not on this machine and cannot be downloaded.

    Examples
    --------
    >>> import mortlib as ml
    >>> try:
    ...     census = ml.datasets.china_census()
    ... except DataUnavailable:
    ...     census = ml.datasets.china_census(stand_in=True)  # synthetic
    >>> census.dataset.sizes["region"]
    31
    """


@functools.cache
def _sources() -> pd.DataFrame:
    return pd.read_csv(shipped_path("sources.csv"), index_col="file")


def _source(name: str) -> pd.Series:
    if name not in _sources().index:
        raise InputError(f"{name!r} is not a source file: `mortlib data` lists them")
    return _sources().loc[name]


def folder() -> Path:
    """Return the folder of source files: ``MORTLIB_DATA``, else the user's cache."""
    chosen = os.environ.get("MORTLIB_DATA")
    return Path(chosen).expanduser() if chosen else Path(pooch.os_cache("mortlib"))


def why_not_download() -> str:
    """Name the setting that forbids downloads, or return ``""`` if none does."""
    if os.environ.get("MORTLIB_DATA"):
        return "nothing is downloaded while MORTLIB_DATA is set"
    if os.environ.get("MORTLIB_OFFLINE", "") not in ("", "0"):
        return "nothing is downloaded while MORTLIB_OFFLINE is set"
    return ""


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def address(name: str) -> str:
    """Return a file's address: under ``MORTLIB_MIRROR`` if set, else the pinned one."""
    pinned = _source(name)["url"]
    if not (mirror := os.environ.get("MORTLIB_MIRROR")):
        return pinned
    if not _WEB_ADDRESS.fullmatch(mirror):
        raise InputError(
            "MORTLIB_MIRROR must be an http:// or https:// address, not "
            f"{without_password(mirror)!r}. Percent-encode any symbols in a password. "
            "For a folder on this machine, set MORTLIB_DATA"
        )
    return f"{mirror.rstrip('/')}/{name}"


def _download(source: pd.Series, path: Path) -> None:
    url = address(path.name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        content = download(url, path.name)
        if (found := hashlib.sha256(content).hexdigest()) != source["sha256"]:
            raise InputError(
                f"{path.name}: wrong hash. The download from {without_password(url)} "
                f"has SHA-256 {found}, not {source['sha256']}, and was discarded"
            )
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    except DownloadError as error:
        raise DataUnavailable(
            f"{path.name} could not be downloaded ({error}). Get it from "
            f"{source['url']} and save it under that name in {path.parent}, or set "
            "MORTLIB_MIRROR to a mirror"
        ) from error
    except OSError as error:
        raise DataUnavailable(
            f"{path.name} could not be saved in {path.parent} ({error.strerror}). Get "
            f"it from {source['url']}, save it under that name and set MORTLIB_DATA "
            "to its folder"
        ) from error


def fetch(name: str) -> Path:
    """Return the path of a source file, downloading it once if that is allowed.

    The file is looked for in the folder that ``MORTLIB_DATA`` names, and then nothing
    is downloaded. Otherwise it is looked for in the user's cache, and downloaded
    into it unless ``MORTLIB_OFFLINE=1``, from ``MORTLIB_MIRROR`` if that is set. Its
    SHA-256 is checked on every call.

    Parameters
    ----------
    name : str
        A file name listed by :func:`status`.

    Raises
    ------
    DataUnavailable
        If the file cannot be had.
    InputError
        If the file has the wrong hash, or the name is unknown.

    Examples
    --------
    >>> try:
    ...     path = fetch("hmd-japan-taiwan.csv")
    ... except DataUnavailable:
    ...     path = None
    """
    source, path = _source(name), folder() / name
    if not os.path.exists(path):
        if reason := why_not_download():
            raise DataUnavailable(
                f"{name} is not in {path.parent}, and {reason}. Get it from "
                f"{source['url']} and save it there under that name"
            )
        _download(source, path)
    elif (found := _sha256(path)) != source["sha256"]:
        raise InputError(
            f"{path}: wrong hash. Its SHA-256 is {found}, not {source['sha256']}. "
            f"Delete it, or replace it with the file at {source['url']}"
        )
    return path


def available(name: str) -> bool:
    """Say whether :func:`fetch` can supply a file. A wrong hash is still an error."""
    try:
        fetch(name)
    except DataUnavailable:
        return False
    return True


def status(*, download: bool = False) -> pd.DataFrame:
    """List the source files and say which are on this machine.

    Parameters
    ----------
    download : bool
        First try to get each missing file. One failure does not stop the rest.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``file``. ``status`` is ``"present"``, ``"missing"`` or
        ``"invalid"`` (the wrong hash, or unreadable), and ``problem`` explains the
        last two. The other columns are ``publisher``, ``content``, ``sha256`` and
        ``url``.

    Examples
    --------
    >>> status().loc["china-census-2000-2020.xlsx", "publisher"]
    'National Bureau of Statistics of China'
    """
    if download:
        forget_failures()
    states = [_state(name, download) for name in _sources().index]
    found = pd.DataFrame(states, _sources().index, ["status", "problem"])
    return found.join(_sources())


def _state(name: str, download: bool) -> tuple[str, str]:
    if not download and not os.path.exists(folder() / name):
        return "missing", f"{name} is not in {folder()}"
    try:
        fetch(name)
    except DataUnavailable as error:
        return "missing", str(error)
    except InputError as error:
        return "invalid", str(error)
    return "present", ""


def problems(files: pd.DataFrame) -> list[str]:
    """Explain rows of :func:`status`, giving a cause that many files share once."""
    causes = files["problem"].str.extract(r"could not be downloaded \((.*)\)\. Get")[0]
    lines = list(files["problem"][causes.isna()])
    for cause, names in files.index.groupby(causes).items():
        which = names[0] if len(names) == 1 else f"{len(names)} files"
        lines.append(f"{which} could not be downloaded ({cause}).")
    return lines
