"""Writing results so that a spreadsheet shows them as they are."""

import itertools
import math
import os
import re
from pathlib import Path
from typing import TextIO

import numpy as np
import orjson
import pandas as pd

from mortlib.core.data import MortalityData
from mortlib.core.errors import InputError, notify, quote, some
from mortlib.core.files import atomic_path
from mortlib.io.parsing.text import as_text

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
EXCEL_ROWS = 2**20
_ROWS_AT_ONCE = 20_000
_FORMULA = re.compile(r"[=+@\t\r-]")


def write(frame: MortalityData | pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write data or a table as CSV, TSV or xlsx, replacing a file only once complete.

    Text stays text. In xlsx a name such as ``=1+1`` is stored as a string; in CSV,
    which has no types, it gets an apostrophe in front, which :func:`read` takes off.

    Parameters
    ----------
    frame : MortalityData or pandas.DataFrame
        Data, which :func:`read` gives back with their keys, totals, kind of exposure
        and synthetic mark. Or a table such as ``LifeTable.to_frame()``; a named index
        is written as columns.
    path : path
        Its extension chooses the format: ``.csv``, ``.tsv``, ``.txt`` (with tabs) or
        ``.xlsx``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "e0.csv")
    ...     write(pd.DataFrame({"region": ["North"], "ex": [78.5]}), path)
    ...     path.read_text().splitlines()
    ['region,ex', 'North,78.5']
    """
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"{path}: the name must end in {', '.join(TABLE_SUFFIXES)}")
    if isinstance(frame, MortalityData):
        frame = frame.to_frame()
        if untidy := [word for word in _words(frame) if word != as_text(word)]:
            notify(
                f"{path}: {some(map(quote, untidy))} will be read back without outer "
                "spaces, line breaks or invisible characters"
            )
    elif not isinstance(frame, pd.DataFrame):
        advice = "; write its to_frame()" if hasattr(frame, "to_frame") else ""
        raise InputError(
            f"expected MortalityData or a DataFrame, not {type(frame).__name__}{advice}"
        )
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    if suffix == ".xlsx" and len(frame) >= EXCEL_ROWS:
        raise InputError(
            f"{path}: {len(frame):,} rows are more than a sheet can hold "
            f"({EXCEL_ROWS - 1:,}). Write CSV instead."
        )
    try:
        with atomic_path(path) as temporary:
            if suffix == ".xlsx":
                _write_workbook(frame, temporary)
            else:
                separator = "," if suffix == ".csv" else "\t"
                _write_text(guard_formulas(frame, path), temporary, separator)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _words(frame: pd.DataFrame) -> list[str]:
    texts = frame.select_dtypes(exclude=["number", "bool"])
    found = [*frame.columns, *(v for column in texts for v in texts[column].unique())]
    return list(dict.fromkeys(word for word in found if isinstance(word, str)))


def guard_formulas(frame: pd.DataFrame, name: object) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run."""
    guarded = {word: f"'{word}" for word in _words(frame) if _FORMULA.match(word)}
    if not guarded:
        return frame
    notify(
        f"{name}: wrote {some(map(quote, guarded))} with an apostrophe in front, or a "
        "spreadsheet would run it as a formula; xlsx needs none"
    )
    frame = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(lambda word: guarded.get(word, word))
    return frame.rename(columns=guarded)


def _write_text(frame: pd.DataFrame, path: Path, separator: str) -> None:
    # Without a byte-order mark Excel takes UTF-8 for the local code page.
    encoding = "utf-8" if all(word.isascii() for word in _words(frame)) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        write_rows(frame, file, separator)


def write_rows(frame: pd.DataFrame, file: TextIO, separator: str = ",") -> None:
    """Write what ``to_csv`` would, many times as fast: numbers need no quoting."""
    plain = frame.columns.nlevels == 1 and frame.shape[1] > 1
    head = frame.head(0) if plain else frame
    head.to_csv(file, sep=separator, index=False, lineterminator="\n")
    for start in range(len(head), len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[start : start + _ROWS_AT_ONCE]
        columns = []
        runs = itertools.groupby(block.items(), lambda item: item[1].dtype.name)
        for kind, run in runs:
            alike = [column for _, column in run]
            if kind in ("float64", "int64"):
                columns.append(_as_numbers(np.column_stack(alike), separator))
            else:
                columns += [_as_words(column, separator) for column in alike]
        file.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")


def _as_words(column: pd.Series, separator: str) -> list[str]:
    if not isinstance(column.dtype, pd.StringDtype):
        column = column.astype(str).where(column.notna(), "")
    codes, words = pd.factorize(column)  # a missing word has the code -1
    special = re.compile(f'[{separator}"\r\n]')
    quoted = [
        '"' + word.replace('"', '""') + '"' if special.search(word) else word
        for word in words
    ]
    return np.array([*quoted, ""], object)[codes].tolist()


def _as_numbers(values: np.ndarray, separator: str) -> list[str]:
    """Join the ``repr`` of each row's numbers, which orjson finds far faster."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = text[2:-2].decode().replace(",", separator).split(f"]{separator}[")
    # JSON spells exponents differently, and has no infinity.
    plain = (values == 0) | (abs(values) >= 1e-4) & (abs(values) < 1e16)
    rows, places = (found.tolist() for found in np.nonzero(~plain))
    for row, place, value in zip(rows, places, values[~plain].tolist(), strict=True):
        cells = lines[row].split(separator)
        cells[place] = "" if math.isnan(value) else repr(value)
        lines[row] = separator.join(cells)
    return lines


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def as_cell(value: object) -> object:
        if pd.isna(value):
            return None
        if isinstance(value, str) or value in (float("inf"), -float("inf")):
            cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
            cell.data_type = "s"
            return cell
        return value

    with path.open("wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("mortlib")
        sheet.freeze_panes = "A2"
        sheet.append([as_cell(str(heading)) for heading in frame.columns])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([as_cell(value) for value in row])
        book.save(file)
