"""The arrays of all the tables, and the way back from a cell to its row."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mortlib.core.errors import InputError, notify
from mortlib.demography.accounting import account
from mortlib.io.stage3_tables.tables import Table

Cell = dict[str, Any]  # a label for each axis


@dataclass
class Grid:
    """Each measure as a full array, totals and subtotals still among its labels."""

    name: str
    labels: dict[str, list[Any]]
    arrays: dict[str, np.ndarray]
    tables: list[Table]
    totals: str = ""  # what became of them
    bare_end: bool = False  # whether the oldest age is a number alone, taken as open
    pooled: bool = False  # whether one measure's years were added up into periods

    @property
    def by_mortlib(self) -> bool:
        """Whether mortlib wrote every table, so that labels mean what they say."""
        return all(table.layout.by_mortlib for table in self.tables)

    def error(self, cause: str) -> InputError:
        """Return an error that begins with the files' names."""
        return InputError(f"{self.name}: {cause}")

    def notify(self, message: str) -> None:
        """Give a notice that begins with the files' names."""
        notify(f"{self.name}: {message}")

    def cell(self, index: Sequence[Any]) -> Cell:
        """Give the labels at a position."""
        pairs = zip(self.labels.items(), index, strict=True)
        return {axis: names[i] for (axis, names), i in pairs}

    def first(self, marked: np.ndarray) -> Cell:
        """Give the labels of the first marked cell."""
        return self.cell(np.unravel_index(marked.argmax(), marked.shape))

    def part(self, axis: str, which: Any) -> tuple[Any, ...]:
        """Index the arrays along one axis."""
        return (*[slice(None)] * list(self.labels).index(axis), which)

    def drop(self, axis: str, positions: Sequence[int]) -> None:
        """Take labels off an axis."""
        if positions:
            kept = np.setdiff1d(np.arange(len(self.labels[axis])), positions)
            self.labels[axis] = [self.labels[axis][i] for i in kept]
            for measure, array in self.arrays.items():
                self.arrays[measure] = array[self.part(axis, kept)]

    def columns_of(self, name: str) -> list[tuple[Table, dict[str, Any]]]:
        """List the columns that hold one measure, each with its table."""
        return [(t, m) for t in self.tables for m in t.columns if m["measure"] == name]

    def labels_of(self, measure: str, axis: str) -> dict[Any, None]:
        """List the labels that the tables of one measure have on an axis."""
        names: dict[Any, None] = {}
        for table, meaning in self.columns_of(measure):
            column = table.keys.get(axis)
            names |= dict.fromkeys(column.names if column else [meaning[axis]])
        return names

    def account(
        self, lost: np.ndarray, over: str, cause: str, remedy: str, refuse: Any = True
    ) -> None:
        """Apply the rule for lost deaths to each population, adding up `over` a key."""
        kept = [axis for axis in self.labels if axis not in (over, "age")]
        summed = tuple(i for i, axis in enumerate(self.labels) if axis not in kept)
        total = np.nansum(self.arrays["deaths"], axis=summed)

        def place(flat: int) -> str:
            index = zip(kept, np.unravel_index(flat, np.shape(total)), strict=True)
            cell = describe({axis: self.labels[axis][i] for axis, i in index})
            return f"{self.name} ({cell})" if cell else self.name

        account(np.nansum(lost, axis=summed), total, place, cause, remedy, refuse)

    def origins(self, cell: Cell, measure: str) -> Iterator[tuple[Table, int]]:
        """Find the rows that gave a cell its value."""
        for table, meaning in self.columns_of(measure):
            if all(meaning.get(axis, label) == label for axis, label in cell.items()):
                rows = np.ones(len(table.rows), dtype=bool)
                for axis in cell.keys() & table.keys.keys():
                    rows &= table.keys[axis].where(partial(operator.eq, cell[axis]))
                yield from ((table, int(row)) for row in table.rows[rows][:2])

    def place(self, cell: Cell | np.ndarray, measure: str) -> str:
        """Name the file, row and labels of a cell, or of the first in a mask."""
        cell = self.first(cell) if isinstance(cell, np.ndarray) else cell
        origin = next(self.origins(cell, measure), None)
        where = self.name if origin is None else origin[0].sheet.place(origin[1])
        return f"{where} ({describe(cell)})"


def describe(cell: Cell) -> str:
    """Name a cell by its labels."""
    return ", ".join(f"{axis} {show(label)}" for axis, label in cell.items())


def show(label: Any) -> str:
    """Write a label, a whole year without its point."""
    return f"{label:.10g}" if isinstance(label, float) else str(label)
