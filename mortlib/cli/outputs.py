"""Where the commands' results go, checked before any work is done."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mortlib.cli.options import value
from mortlib.core.errors import InputError, notify
from mortlib.core.files import atomic_path

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TABLES = (".csv", ".tsv", ".txt", ".xlsx")
FIGURES = (".png", ".pdf", ".svg")
STANDARD_OUTPUT = "-"
_BESIDE_OUT = "(beside --out)"


out_option = value(
    "--out -o",
    "FILE",
    "The table to write: .csv, .tsv or .xlsx. [default: CSV on standard output]",
    default=STANDARD_OUTPUT,
)
level_option = value(
    "--level",
    "P",
    "The probability of the intervals. [default: 0.95]",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
)
plot_option = value(
    "--plot",
    "[FILE]",
    "Also draw a figure: .png, .pdf or .svg. With no name, a .png beside --out.",
    is_flag=False,
    flag_value=_BESIDE_OUT,
)


def plot_path(plot: str | None, out: str) -> str | None:
    """Name the figure, after the main output if it was given no name."""
    if plot != _BESIDE_OUT:
        return plot
    if out == STANDARD_OUTPUT or not Path(out).name:
        raise InputError("--plot needs a file name when there is no --out")
    return str(Path(out).with_suffix(".png"))


def check_outputs(
    inputs: Iterable[str | None], *outputs: tuple[str | None, Sequence[str] | None]
) -> None:
    """Refuse an output that cannot be written or would replace another file in use."""
    taken = {os.path.realpath(name): "an input" for name in inputs if name}
    for name, suffixes in outputs:
        if name is None or (name == STANDARD_OUTPUT and suffixes is TABLES):
            continue
        path = Path(os.path.realpath(name))
        if os.path.isdir(path):
            raise InputError(f"{name}: is a folder; give the name of a file to write")
        if suffixes and Path(name).suffix.lower() not in suffixes:
            raise InputError(f"{name}: the name must end in {', '.join(suffixes)}")
        if not os.path.isdir(path.parent):
            raise InputError(f"{name}: the folder {path.parent} does not exist")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{name}: the folder {path.parent} cannot be written to")
        if str(path) in taken:
            raise InputError(f"{name}: is also {taken[str(path)]}; choose another name")
        taken[str(path)] = "another output"


def write_table(frame: "pd.DataFrame", out: str, *, synthetic: bool = False) -> None:
    """Write a table to a file or to standard output."""
    from mortlib.io.writer import guard_formulas, write, write_rows

    if synthetic:
        notify("these results come from synthetic data")
    if out == STANDARD_OUTPUT:
        if any(frame.index.names):
            frame = frame.reset_index()
        write_rows(guard_formulas(frame, "standard output"), sys.stdout)
    else:
        write(frame, out)


def write_figure(draw: Callable[[], "Figure"], path: str | None) -> None:
    """Draw a figure in the book's style and save it, if one was asked for."""
    if path is None:
        return
    import matplotlib as mpl

    mpl.use("Agg")
    import matplotlib.pyplot as plt

    from mortlib.plots import use_style

    use_style()
    figure = draw()
    try:
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=150, format=Path(path).suffix[1:].lower())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        plt.close(figure)
