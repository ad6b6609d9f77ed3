"""The sizes beyond which a file is refused before it can exhaust memory."""

import math

from mortlib.core.errors import InputError

FILE_BYTES = 2**30
UNPACKED_BYTES = 2**31
TABLE_CELLS = 150_000_000  # rows x columns of one sheet
COLUMNS = 16_384  # as in Excel
GRID_CELLS = 60_000_000  # years x regions x residences x sexes x ages
# Above SMALL_GRID cells, at least one in SPARSENESS must be in the file. This keeps
# memory in step with the input.
SMALL_GRID = 2_000_000
SPARSENESS = 100


def check_bytes(name: str, size: int, limit: int, what: str) -> None:
    """Refuse a file that is, or unpacks to, more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{name}: {what} {size / 2**20:,.0f} MiB, and the limit is "
            f"{limit / 2**20:,.0f} MiB. Split it, by year or by region."
        )


def check_table(name: str, rows: int, columns: int) -> None:
    """Refuse a sheet that spans too many cells."""
    if columns > COLUMNS or rows * columns > TABLE_CELLS:
        raise InputError(
            f"{name}: spans {rows:,} rows and {columns:,} columns, and the limit is "
            f"{TABLE_CELLS:,} cells and {COLUMNS:,} columns. Look for a stray cell "
            "far from the table, or split the file."
        )


def check_grid(name: str, sizes: dict[str, int], values: int) -> None:
    """Refuse labels whose combinations are too many, or far more than the values."""
    cells = math.prod(sizes.values())
    if cells > min(GRID_CELLS, max(SMALL_GRID, SPARSENESS * values)):
        shape = " x ".join(f"{size:,} ({key})" for key, size in sizes.items())
        raise InputError(
            f"{name}: {values:,} values imply a grid of {shape} = {cells:,} cells. The "
            f"limit is {GRID_CELLS:,}, and above {SMALL_GRID:,} at least 1 in "
            f"{SPARSENESS} must be given. Check that each column holds what its "
            "heading says."
        )
