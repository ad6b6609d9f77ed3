"""From a user's files to :class:`~mortlib.MortalityData`."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.data import ExposureKind, MortalityData
from mortlib.core.errors import InputError, notify, quote, some
from mortlib.core.keys import LABELS, MEASURES
from mortlib.io import report
from mortlib.io.options import Options, key_option, option
from mortlib.io.parsing.headings import parse_heading, parse_key
from mortlib.io.parsing.key_labels import Period, years_in
from mortlib.io.parsing.roles import AXES, UserKey
from mortlib.io.parsing.text import fold
from mortlib.io.stage1_cells import sheets
from mortlib.io.stage1_cells.excerpts import cut
from mortlib.io.stage1_cells.sheets import JANUARY, SEARCHED_ROWS, Source
from mortlib.io.stage2_publishers import plain_sheets
from mortlib.io.stage3_tables.tables import Table, labels_in_name, read_sheet
from mortlib.io.stage4_grid import selection
from mortlib.io.stage4_grid.assembly import build_grid
from mortlib.io.stage4_grid.grid import Grid, show
from mortlib.io.stage5_measures import checks, exposure
from mortlib.io.stage5_measures.life_table_columns import replace_with_rates
from mortlib.io.stage5_measures.totals import remove_totals
from mortlib.io.stage5_measures.unknowns import place_open_group, prorate_unknowns

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


def read(
    *sources: Source,
    keys: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] = (),
    holds: str | Sequence[str] | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    blank: Literal["missing", "zero"] | None = None,
    absent: Literal["missing", "zero"] | None = None,
    rate_per: float | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    exposure_kind: ExposureKind | None = None,
    select: Mapping[str, Any] | None = None,
    labels: Mapping[Any, Any] | None = None,
    header: int | None = None,
    cells: str | None = None,
) -> MortalityData:
    """Read deaths and exposure, or death rates, from files as they come.

    The format, the encoding and the layout are told from the content. Whatever is
    repaired or left out is reported as a :class:`~mortlib.Notice`, and what could mean
    two things raises an :class:`~mortlib.InputError` that names the option to settle
    it. :doc:`/book/your-own-data` is a tour, and :doc:`/book/reference/file-formats`
    has the rules.

    Parameters
    ----------
    *sources : path or pandas.DataFrame
        Long or wide tables and published life tables, as text, workbooks or the files
        of R, Stata or Parquet, compressed or not; or a known publisher's downloads.
        Several are matched by their labels.
    keys : str or list of str
        Headings of columns that split people further, such as ``["education"]``.
        Each becomes a dimension, like ``region``.
    columns : dict, optional
        What a column holds, and its heading: ``{"deaths": "Gestorbene"}``. Any column
        can be named by its position instead, counting from 1: ``{"qx": "#3"}``.
    ignore : str or list of str
        Headings, or positions, of columns to leave out.
    holds : {"deaths", "exposure", "rate", "qx", "lx"} or one for each source, optional
        What the numbers are, where neither heading, title nor file name says.
    sheet : str, or one for each source, optional
        The one sheet to read. By default, every visible sheet that has a table.
    encoding : str, optional
        The encoding of text files that have no byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark.
    blank : {"missing", "zero"}, optional
        What an empty cell means. By default zero in census tables, else missing.
    absent : {"missing", "zero"}, optional
        What it means that a cell of deaths has no row. By default it is missing.
    rate_per : float, optional
        1000 if rates are per 1,000 and no heading says so; 1 to vouch for high rates.
    sex_codes : dict, optional
        What the codes in the column of sexes mean: ``{1: "male", 2: "female"}``.
    exposure_kind : {"person-years", "census-day", "census-day-shifted"}, optional
        By default what a column ``exposure_kind`` says; failing that, the last for a
        census's population tables, else person-years.
    select : dict, optional
        The labels to keep: ``{"region": ["FR", "IT"], "year": "2010:2019"}``. The
        populations left out then do not coarsen the ages of the rest.
    labels : dict, optional
        What some labels of rows or columns mean: ``{"H": "male", 89: "89+"}``.
    header : int, optional
        The row of headings, counting from 1.
    cells : str, optional
        The only cells to read, as a spreadsheet names them: ``"B5:H106"``,
        ``"5:106"`` or ``"B:H"``. The row that `header` names may lie above them.

    Returns
    -------
    MortalityData

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"年龄": ["0岁", "1-4岁", "5岁及以上"], "死亡人数": [8, 2, 90],
    ...      "人口": ["1 000", "4 000", "9 000"]}
    ... )
    >>> read(table).rates.values
    array([0.008 , 0.0005, 0.01  ])
    """
    keywords = {name: value for name, value in locals().items() if name != "sources"}
    if len(sources) == 1 and isinstance(sources[0], list | tuple):
        sources = tuple(sources[0])
    return read_with(sources, Options.of(**keywords))


def read_with(
    sources: Sequence[Source],
    options: Options,
    say: Callable[[str], None] | None = None,
) -> MortalityData:
    """Read, telling `say` how the files are understood as soon as that is known."""
    _check_options(options, len(sources))
    names = [_source_name(source, i, len(sources)) for i, source in enumerate(sources)]
    tables = _read_tables(sources, names, options)
    if say:
        say(report.of_tables(tables))
    grid = build_grid(some(names, 4), tables, options)
    kind = options.exposure_kind or exposure.find_exposure_kind(tables)
    exposure.match_periods(grid, kind)
    selection.narrow(grid, options.select, next_year=kind == JANUARY)
    replace_with_rates(grid)
    place_open_group(grid)
    checks.match_measures(grid)
    remove_totals(grid)
    prorate_unknowns(grid)
    exposure.settle_last_age(grid)
    if say:
        say(report.of_grid(grid, kind))
    checks.require_measures(grid)
    if kind == JANUARY:
        kind = "person-years"
        if "exposure" in grid.arrays:
            exposure.mid_year_exposure(grid)
    checks.check_values(grid, kind)
    for caution in {table.sheet.publication.caution for table in tables} - {""}:
        notify(caution)
    frames = [source for source in sources if isinstance(source, pd.DataFrame)]
    data = MortalityData(
        _dataset(grid),
        exposure_kind=kind,
        provenance=some((Path(name).name for name in names), 4),
        synthetic=any(table.synthetic for table in tables)
        or any(frame.attrs.get("synthetic") for frame in frames),
    )
    return selection.select(data, options.select)


def _source_name(source: Source, index: int, count: int) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return "the frame" if count == 1 else f"frame {index + 1}"


def _check_options(options: Options, count: int) -> None:
    if not count:
        raise InputError("give at least one file or frame to read")
    for role in options.columns:
        own = fold(role) in map(fold, options.keys)
        if not (own or parse_key(role) or parse_heading(role) or role == "value"):
            raise InputError(
                f"a column cannot be named as {quote(role)}. Choose from "
                f"{', '.join((*AXES, 'source', 'group', *MEASURES))}, qx, lx, or such "
                "as 'male deaths'; what it holds comes first, then its heading. A key "
                f"of your own needs {key_option([role])} too."
            )
    if len(options.sheet) not in (0, 1, count):
        raise InputError("give one sheet, or one for each file in order")
    holds = options.holds
    if not set(holds) <= {*MEASURES, "qx", "lx"} or len(holds) not in (0, 1, count):
        raise InputError(
            "holds must be deaths, exposure, rate, qx or lx, once or for each file in "
            "order"
        )


def _read_tables(
    sources: Sequence[Source], names: list[str], options: Options
) -> list[Table]:
    holds = options.holds * len(sources)
    tables: list[Table] = []
    unseen = {fold(h): h for h in (*options.columns.values(), *options.ignore)}
    unseen |= {label: label for label in options.labels}
    for i, (source, name) in enumerate(zip(sources, names, strict=True)):
        found, failures = [], []
        own = replace(options, sheet=(options.sheet * len(sources))[i : i + 1])
        for sheet in sheets.load_sheets(source, own, name):
            try:
                cut(sheet, options)
                if unseen:
                    seen = {fold(c) for row in sheet.top(SEARCHED_ROWS) for c in row}
                    unseen = {k: text for k, text in unseen.items() if k not in seen}
                for plain in plain_sheets(sheet, options):
                    found += read_sheet(plain, options, holds[i] if holds else None)
            except sheets.NoTable as failure:
                failures.append((sheet.tab, failure))
            sheet.cells = np.empty((0, 0))  # or every file's would be kept to the end
        if not found:
            raise InputError(str(failures[0][1]))
        if failures:
            tabs = some(quote(tab) for tab, _ in failures)
            notify(f"{name}: found no table of deaths or exposure in the sheet {tabs}")
        if len(found) > 1:
            _label_from_names(found, [labels_in_name(t.sheet.tab) for t in found])
        tables += found
    for table in tables if unseen else ():  # labels and stacked measures stand far down
        cells = [cell for column in table.keys.values() for cell in column.cells]
        for cell in (*cells, *(meaning["heading"] for meaning in table.columns)):
            unseen.pop(fold(cell), None)
    if unseen:
        headings = some(map(quote, unseen.values()))
        what = "label" if unseen.keys() <= options.labels.keys() else "heading"
        raise InputError(f"{some(names)}: there is no {what} {headings}")
    _require_keys(some(names), tables, options.keys)
    _label_from_names(tables, [table.sheet.publication.clues for table in tables])
    _label_from_names(tables, [labels_in_name(table.sheet.stem) for table in tables])
    for table in tables if any(table.labels("year") for table in tables) else ():
        # Deaths for a period must not borrow the one year of their population.
        years = years_in(f"{table.layout.title} {table.sheet.stem}")
        deaths = all(meaning["measure"] == "deaths" for meaning in table.columns)
        if deaths and len(years) == 1 and isinstance(period := years.pop(), Period):
            table.label_all({"year": period})
    return tables


def _require_keys(name: str, tables: list[Table], keys: Sequence[str]) -> None:
    unused = dict.fromkeys(heading for table in tables for heading in table.left_out)
    for key in keys:
        if any(UserKey(key) in table.keys for table in tables):
            continue
        if fold(key) in map(fold, unused):
            raise InputError(f"{name}: the column {quote(key)} holds no labels")
        hint = f"; those not in use are {some(map(quote, unused))}" if unused else ""
        raise InputError(f"{name}: there is no column headed {quote(key)}{hint}")


def _label_from_names(tables: list[Table], clues: list[dict[str, Any]]) -> None:
    """Use the labels that tell tables apart, such as sheets named Male and Female."""
    for axis in AXES:
        if len({clue[axis] for clue in clues if axis in clue}) > 1:
            for table, clue in zip(tables, clues, strict=True):
                table.label_all({axis: clue[axis]} if axis in clue else {})


def _dataset(grid: Grid) -> xr.Dataset:
    ages = grid.labels["age"]
    coords: dict[str, Any] = {str(axis): names for axis, names in grid.labels.items()}
    for axis, names in grid.labels.items():
        # Labels such as 1 to 5 become numbers, as in pandas, but 01 to 05 do not.
        if isinstance(axis, UserKey) and all(map(_WHOLE.fullmatch, names)):
            coords[str(axis)] = list(map(int, names))
    coords["age"] = [age.start for age in ages]
    coords["width"] = ("age", [float(age.end - age.start) for age in ages])
    for attribute, axis in LABELS.items():
        if axis in grid.labels and (found := _attribute(grid, attribute, axis)):
            coords[attribute] = (axis, [found.get(n, "") for n in grid.labels[axis]])
    dims = list(map(str, grid.labels))
    return xr.Dataset({m: (dims, array) for m, array in grid.arrays.items()}, coords)


def _attribute(grid: Grid, attribute: str, axis: str) -> dict[Any, str]:
    """Find the one source of each year, or the one group of each region."""
    found: dict[Any, str] = {}
    wanted = set(grid.labels[axis])
    for table in (table for table in grid.tables if attribute in table.keys):
        column, labels = table.keys[attribute], table.labels(axis)
        owners = table.keys[axis].codes if axis in table.keys else 0
        pairs = pd.DataFrame({"code": column.codes, "owner": owners}, table.rows)
        for row, code, owner in pairs.drop_duplicates().itertuples():
            name = column.names[code]
            for label in [labels[owner]] if axis in table.keys else labels:
                if name and label in wanted and found.setdefault(label, name) != name:
                    raise InputError(
                        f"{table.sheet.place(row)}: the {axis} {show(label)} has the "
                        f"{attribute} {quote(name)} here and {quote(found[label])} "
                        "above, and can have only one. If the column means something "
                        f"else, use {option('ignore', attribute)}."
                    )
    return found
