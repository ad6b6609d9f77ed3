"""Checking the cells of mortality data, and naming them in messages."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.ages import check_ages, infer_widths
from mortlib.core.columns import as_numbers, require_columns
from mortlib.core.errors import InputError
from mortlib.core.keys import KEYS, LABELS, MEASURES, SEXES, check_key_names, keys_of

OLD_AGE = 80  # from here on, a cell with nobody in it is no surprise
MAX_CELLS = 100_000_000


def describe_cell(array: xr.DataArray, index: Sequence[int]) -> str:
    """Name a cell by its labels, or a whole schedule if `index` stops before age."""
    cell = array.isel(dict(zip(array.dims, index, strict=False)))
    named = [
        k for k in (*keys_of(array), "age") if k in cell.coords and cell[k].ndim == 0
    ]
    labels = (
        f"{key} {cell[key].item():g}"
        if key in ("year", "age") and cell[key].dtype.kind == "f"
        else f"{key} {cell[key].item()}"
        for key in named
    )
    return ", ".join(labels) or "the table"


def first_cell(mask: xr.DataArray) -> str:
    """Name the first cell in which `mask` is true."""
    return describe_cell(mask, np.argwhere(mask.values)[0].tolist())


def name_cells(mask: xr.DataArray, most: int = 3) -> str:
    """Name the first few cells in which `mask` is true, by its dimensions alone."""
    mask, found = mask.reset_coords(drop=True), np.argwhere(mask.values).tolist()
    names = [describe_cell(mask, index) for index in found[:most]]
    if len(found) > most:
        names.append(f"and {len(found) - most:,} more")
    return "; ".join(names) if mask.ndim else "the data"


def validated(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset in the standard layout, or say what is wrong with it."""
    names = [name for name in MEASURES if name in dataset]
    if names not in (["deaths", "exposure"], ["rate"]):
        raise InputError("give both deaths and exposure, or a rate alone")
    dataset = dataset[names]
    if "age" not in dataset.dims:
        found = ", ".join(map(str, dataset.dims)) or "none"
        raise InputError(f"one of the dimensions must be age; found {found}")
    check_key_names(dim for dim in dataset.dims if dim != "age")
    for dim, size in dataset.sizes.items():
        if dim not in dataset.indexes or size == 0:
            raise InputError(f"there are no labels for {dim}")
        index = dataset.indexes[dim]
        if index.has_duplicates:
            raise InputError(f"{dim} {index[index.duplicated()][0]} appears twice")
    dataset = _with_standard_coords(dataset)
    if len({frozenset(dataset[name].dims) for name in names}) > 1:
        (dataset,) = xr.broadcast(dataset)
    order = [dim for dim in (*keys_of(dataset), "age") if dim in dataset.dims]
    # The copy keeps the data from changing with the arrays that they were made from.
    dataset = dataset.transpose(*order).astype(float, copy=False).copy(deep=True)
    for name in names:
        values = dataset[name].values
        refuse_cells(dataset[name], values < 0, f"{name} cannot be negative")
        refuse_cells(dataset[name], np.isinf(values), f"{name} cannot be infinite")
    return dataset


def _with_standard_coords(dataset: xr.Dataset) -> xr.Dataset:
    for key in ("age", "year"):
        if key in dataset.coords:
            values = dataset[key].values
            if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
                raise InputError(f"every {key} must be a number")
            if values.ndim and (np.diff(values) < 0).any():
                dataset = dataset.sortby(key)
    if "width" in dataset.coords:
        check_ages(dataset["age"], dataset["width"])
        widths = dataset["width"].values.astype(float)
    else:
        widths = infer_widths(dataset["age"])
    dataset = dataset.assign_coords(
        age=dataset["age"].values.astype(np.int64), width=("age", widths)
    )
    if "year" in dataset.coords and (dataset["year"].values % 1 == 0).all():
        dataset = dataset.assign_coords(year=dataset["year"].astype(np.int64))
    if "sex" in dataset.coords:
        for sex in np.ravel(dataset["sex"]).tolist():
            if sex not in SEXES:
                raise InputError(f"sex {sex!r} is not one of {', '.join(SEXES)}")
    return dataset


def check_exposed(dataset: xr.Dataset) -> None:
    """Refuse deaths with no person-years, except where rounding can cause them."""
    unexposed = (dataset["exposure"].values == 0) & (dataset["deaths"].values > 0)
    unexposed &= dataset["age"].values < OLD_AGE
    refuse_cells(dataset["deaths"], unexposed, "there are deaths but no exposure")


def refuse_cells(array: xr.DataArray, bad: np.ndarray, cause: str) -> None:
    """Raise if any cell is `bad`, naming the first and its value."""
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        where = describe_cell(array, [int(i) for i in index])
        raise InputError(f"{where}: {cause} (found {array.values[index]:g})")


def dataset_from_frame(frame: pd.DataFrame, keys: Sequence[str] = ()) -> xr.Dataset:
    """Spread a long table over its grid. A cell with no row is missing."""
    check_key_names(keys)
    require_columns(frame, keys)
    counts = ["deaths", "exposure"]
    measures = counts if "rate" not in frame or set(counts) <= set(frame) else ["rate"]
    absent = [name for name in ("age", *measures) if name not in frame]
    if absent:
        raise InputError(f"there is no column {' or '.join(absent)}")
    if frame.empty:
        raise InputError("there are no rows")
    dims = [dim for dim in dict.fromkeys((*KEYS, *keys, "age")) if dim in frame]
    require_columns(frame, dims)
    numbers = as_numbers(frame, [n for n in ("year", "age", *measures) if n in frame])
    codes, coords = {}, {}
    for dim in dims:
        numeric = dim in ("age", "year")
        column = numbers[dim] if numeric else frame[dim]
        _refuse_row(frame, dim, column.isna().to_numpy(), f"{dim} is empty")
        codes[dim], labels = pd.factorize(column, sort=numeric)
        coords[dim] = np.array(labels.tolist())
    shape = [len(labels) for labels in coords.values()]
    if math.prod(shape) > MAX_CELLS:
        grid = " × ".join(f"{len(v):,} of {k}" for k, v in coords.items())
        raise InputError(f"{grid} make more than the limit of {MAX_CELLS:,} cells")
    position = np.ravel_multi_index(tuple(codes.values()), shape)
    dataset = xr.Dataset(coords=coords)
    for name in measures:
        values = numbers[name].to_numpy()
        _refuse_row(frame, name, values < 0, f"{name} cannot be negative")
        grid_values = np.full(shape, np.nan)
        grid_values.reshape(-1)[position] = values
        dataset[name] = (dims, grid_values)
    if np.bincount(position).max() > 1:
        second = pd.Index(position).duplicated().argmax()
        first = (position == position[second]).argmax()
        cell = describe_cell(dataset[measures[0]], [codes[d][second] for d in dims])
        raise InputError(
            f"rows {frame.index[first]} and {frame.index[second]} are duplicates: "
            f"both hold {cell}"
        )
    for label, dim in {**LABELS, "width": "age"}.items():
        if label in frame:
            dataset.coords[label] = _label_for(frame, label, dim, codes.get(dim))
    return dataset


def _label_for(
    frame: pd.DataFrame, label: str, dim: str, codes: np.ndarray | None
) -> xr.Variable:
    """Return the one value that a column such as `source` has for each year."""
    owner = np.zeros(len(frame), int) if codes is None else codes
    column = frame[label].reset_index(drop=True)
    usual = column.groupby(owner).first()
    clash = column.notna().to_numpy() & (column.to_numpy() != usual.to_numpy()[owner])
    _refuse_row(frame, label, clash, f"one {dim} is given more than one {label}")
    values = np.array(
        usual.tolist()
        if label == "width"
        else ["" if pd.isna(value) else str(value) for value in usual]
    )
    return xr.Variable((), values[0]) if codes is None else xr.Variable(dim, values)


def _refuse_row(frame: pd.DataFrame, name: str, bad: np.ndarray, cause: str) -> None:
    if bad.any():
        row = bad.argmax()
        found = frame[name].iloc[row]
        detail = "" if pd.isna(found) else f" (found {found})"
        raise InputError(f"row {frame.index[row]}: {cause}{detail}")
