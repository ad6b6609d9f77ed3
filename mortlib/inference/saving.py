"""Saved fits: netCDF files with a format version, and no pickle."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from mortlib._version import __version__
from mortlib.core.errors import InputError
from mortlib.core.files import atomic_path

FORMAT_VERSION = 3  # the newest that can be read

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(tree: xr.DataTree, path: str | os.PathLike[str], version: int = 1) -> None:
    """Write a fit atomically, with a checksum on each array of numbers."""
    tree = tree.copy()
    tree.attrs = {**tree.attrs, "mortlib_format": version}
    for node in tree.subtree:
        for variable in node.variables.values():
            checked = variable.dtype.kind in "biuf" and variable.ndim and variable.size
            variable.encoding = {"fletcher32": True} if checked else {}
    try:
        with atomic_path(path) as temporary:
            tree.to_netcdf(temporary, engine="h5netcdf")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{path}: cannot be written: {cause}") from error


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[xr.DataTree]:
    """Yield a saved fit's whole tree; what fails in the block is blamed on the file."""
    _check_signature(path)
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as tree:
            _check_format(path, tree)
            tree.load()
        yield _as_built(tree)
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        if isinstance(error, InputError) and str(error).startswith(f"{path}:"):
            raise
        raise InputError(
            f"{path}: the file is truncated or damaged; copy it again or repeat the "
            f"fit ({error})"
        ) from error


def writer(tree: xr.DataTree) -> str:
    """Name the version of mortlib that made a fit."""
    return (
        f"mortlib {tree.attrs.get('inference_library_version', 'of unknown version')}"
    )


def _check_signature(path: str | os.PathLike[str]) -> None:
    try:
        with open(path, "rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if not start:
        raise InputError(f"{path}: the file is empty")
    if not _HDF5_SIGNATURE.startswith(start):
        raise InputError(
            f"{path}: not a saved fit; make one with `mortlib fit` or fit.save()"
        )


def _check_format(path: str | os.PathLike[str], tree: xr.DataTree) -> None:
    version = tree.attrs.get("mortlib_format")
    if not isinstance(version, int | np.integer):
        raise InputError(
            f"{path}: not a saved fit, but a netCDF or HDF5 file from another program"
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: saved in format {version} by {writer(tree)}, but mortlib "
            f"{__version__} reads formats up to {FORMAT_VERSION}; upgrade mortlib"
        )


def _as_built(tree: xr.DataTree) -> xr.DataTree:
    """Drop what ties a tree to its file, so that it can be saved or sent elsewhere."""
    groups = tree.to_dict()
    loaded = xr.DataTree.from_dict({k: v.drop_encoding() for k, v in groups.items()})
    loaded.attrs = {k: v for k, v in tree.attrs.items() if k != "mortlib_format"}
    return loaded
