"""Making a published table into a CSV file or a workbook that states its method.

The repository keeps only the bare table and a few lines about it. A workbook's bytes
change with the clock, and a method on every row would double a table's size.
"""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from openpyxl.styles import Alignment

from mortlib.book import ABOUT
from mortlib.core.files import atomic_path
from mortlib.datasets import china_life_tables, provinces


def _life_tables() -> pd.DataFrame:
    decimals = {"mx": 9, "qx": 8, "lx": 1, "dx": 1, "Lx": 1, "Tx": 1, "ex": 2}
    tables = china_life_tables(sex=["female", "male", "total"])
    return tables.to_frame().round(decimals)


# A table that the library ships is described by a chapter, but not saved a second time.
SHIPPED = {"corrected-life-tables.csv": _life_tables}
WARNINGS = {
    "1 <= age <= 44": "Rates at 1-44 are the least sure",
    "age >= 90": "Rates at 90+ rest largely on a model life table",
    "age == 0 and year == 2000": "Girls' excess mortality is kept from the census",
}


def described(name: str, folders: Iterable[Path], target: Path) -> Path | None:
    """Make the download `name` in `target`, if a run in `folders` described it."""
    path, table = target / name, f"{Path(name).stem}.csv"
    folder = next((f for f in folders if (f / ABOUT / table).exists()), None)
    if folder is None or path.suffix not in (".csv", ".xlsx"):
        return None
    if not path.exists():
        saved = folder / "downloads" / table
        rows = SHIPPED[table]() if table in SHIPPED else _read(saved)
        about = _read(folder / ABOUT / table).set_index("item")["text"]
        rows = _annotated(rows, about)
        target.mkdir(parents=True, exist_ok=True)
        write = _write_csv if path.suffix == ".csv" else _write_workbook
        with atomic_path(path) as temporary:
            write(rows, about, temporary)
    return path


def _annotated(table: pd.DataFrame, about: pd.Series) -> pd.DataFrame:
    """Add the provinces' Chinese names, and each row's warning about its age.

    They are columns, because a CSV file has no other place for a note.
    """
    if "region_zh" in about:
        names = provinces()["chinese"].to_dict() | {"China": "中国"}
        table = table.assign(region_zh=table["region"].map(names))
    if "warning" in about:
        table = table.assign(warning="")
        for rows, text in WARNINGS.items():
            if "year" in table or "year" not in rows:
                table.loc[table.eval(rows), "warning"] = text
    return table


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def _write_csv(table: pd.DataFrame, about: pd.Series, path: Path) -> None:
    # Columns, because a line of comment would stop it opening as a plain table.
    table = table.assign(method=about["Method"], version=about["Version"])
    # Without the byte-order mark, Excel garbles Chinese names.
    encoding = "utf-8-sig" if "region_zh" in table else "utf-8"
    table.to_csv(
        path, index=False, float_format="%.8g", lineterminator="\n", encoding=encoding
    )


def _write_workbook(table: pd.DataFrame, about: pd.Series, path: Path) -> None:
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as workbook:
        table.to_excel(workbook, sheet_name="Table", index=False, freeze_panes=(1, 0))
        about.to_excel(workbook, sheet_name="About", header=False)
        rows, notes = workbook.sheets["Table"], workbook.sheets["About"]
        rows.auto_filter.ref = rows.dimensions
        for heading in rows[1]:
            rows.column_dimensions[heading.column_letter].width = 15
        for letter, width in {"A": 24, "B": 100}.items():
            notes.column_dimensions[letter].width = width
            for cell in notes[letter]:
                cell.alignment = Alignment(wrap_text=True, vertical="top")
