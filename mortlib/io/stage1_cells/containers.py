"""Opening compressed files, and the data files of R, Stata and Parquet."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from mortlib.core.errors import InputError, quote, some
from mortlib.io import limits

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_NOT_TABLES = r"(?i)(^|/)[._]|readme|citation|metadata|licen[cs]e|\.pdf$|/$"
# What the standard library raises for an archive that it cannot unpack.
DAMAGED = OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error
_FORMATS = {
    "R": re.compile(rb"RD[XA][23]\n|[XA]\n(\0\0\0[\x02\x03]|[23]\n\d{6}\n)"),
    "Stata": re.compile(rb"<stata_dta>|[nopqrs][\x01\x02]\x01"),
    "Parquet": re.compile(rb"PAR1\x15"),
}


def unpack(name: str, raw: bytes, stem: str) -> tuple[bytes, str]:
    """Take the one file out of a gz or zip file, with its name; leave a workbook be."""
    stream = next((s for mark, s in _STREAMS.items() if raw.startswith(mark)), None)
    try:
        if stream:
            file, stem = stream.open(io.BytesIO(raw)), PurePosixPath(stem).stem
        elif raw.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            if "xl/workbook.xml" in archive.namelist():
                return raw, stem
            members = [m for m in archive.namelist() if not re.search(_NOT_TABLES, m)]
            if len(members) != 1:
                found = some(map(quote, members)) or "no table"
                raise InputError(
                    f"{name}: is a zip archive of {found}, or a kind of workbook that "
                    "cannot be read. Unpack it and give the tables, or save it as xlsx "
                    "or CSV."
                )
            size = archive.getinfo(members[0]).file_size
            limits.check_bytes(name, size, limits.FILE_BYTES, "unpacks to")
            file, stem = archive.open(members[0]), PurePosixPath(members[0]).stem
        else:
            return raw, stem
        content = io.BytesIO()
        with file:
            while chunk := file.read(2**22):
                size = content.tell() + len(chunk)
                limits.check_bytes(name, size, limits.FILE_BYTES, "unpacks to over")
                content.write(chunk)
    except (*DAMAGED, lzma.LZMAError) as error:
        raise InputError(
            f"{name}: is a damaged, incomplete or password-protected file ({error})"
        ) from None
    return content.getvalue(), stem


def load_frames(name: str, raw: bytes) -> dict[str, pd.DataFrame] | None:
    """Read the tables of an R, Stata or Parquet file by name; None for any other."""
    kind = next((kind for kind, mark in _FORMATS.items() if mark.match(raw)), None)
    if kind is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            frames = dict(_tables("", _load(kind, name, raw)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library fails in its own ways
        raise InputError(
            f"{name}: is a damaged or unusual {kind} file ({error})"
        ) from None
    if not frames:
        raise InputError(f"{name}: holds no data frame, nor a matrix with labels")
    return frames


def _load(kind: str, name: str, raw: bytes) -> Any:
    if kind == "Stata":
        return pd.read_stata(io.BytesIO(raw))
    if kind == "Parquet":
        return _parquet(name, raw)
    import rdata

    read = rdata.read_rda if raw.startswith(b"RD") else rdata.read_rds
    return read(io.BytesIO(raw))


def _parquet(name: str, raw: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{name}: is a Parquet file, which needs one more package: pip install "
            "pyarrow"
        ) from None
    file = parquet.ParquetFile(io.BytesIO(raw))
    about = file.metadata
    limits.check_table(name, about.num_rows, about.num_columns)
    size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check_bytes(name, size, limits.UNPACKED_BYTES, "unpacks to")
    return file.read().to_pandas()


def _tables(name: str, found: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(found, dict):
        for key, item in found.items():
            yield from _tables(f"{name} {key}".strip(), item)
    elif isinstance(found, xr.DataArray) and found.ndim == 2:
        yield name, pd.DataFrame(found.values, *(found[d].values for d in found.dims))
    elif isinstance(found, pd.DataFrame):
        numbered = found.index.name is None and found.index.dtype.kind in "iu"
        yield name, found.reset_index(drop=True) if numbered else found
