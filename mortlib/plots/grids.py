"""Figures made of coloured cells: the tile map of China and the Lexis surface."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.errors import InputError
from mortlib.core.provinces import provinces
from mortlib.plots.style import INK, MISSING, axes, whole_ticks
from mortlib.plots.text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TILE_HEIGHT = 0.72  # of its width: names are wider than they are tall
_TILE_FILL = 0.95
_SHORT_NAMES = {"Inner Mongolia": "Inner Mong.", "Heilongjiang": "Heilongj."}


def tile_map(
    values: pd.Series | xr.DataArray,
    *,
    ax: "Axes | None" = None,
    label: str | None = None,
    fmt: str | Callable[[float], str] = ".1f",
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    centre: float | None = None,
    colorbar: bool = True,
) -> "Axes":
    """Draw a number for each of China's provinces, on tiles of equal size.

    Parameters
    ----------
    values
        Numbers by province, named in English or Chinese as in
        :func:`mortlib.datasets.provinces`. A province with none is grey.
    ax
        Where to draw. By default, in a new figure.
    label
        What the numbers are, with their unit, for the colour bar.
    fmt
        How to print a number: ``".1f"``, ``"{:+.0%}"`` or a function.
    cmap, vmin, vmax
        The colour map and its range. Give maps that are to be compared the same range.
    centre
        The neutral value of a diverging scale, such as 0 for a difference.
    colorbar
        Whether to draw the colour bar. For one that several maps share, pass
        ``ax.collections[0]`` to ``figure.colorbar``.

    Examples
    --------
    >>> ax = tile_map(pd.Series({"Beijing": 2.0, "Tibet": -1.0}), centre=0)
    >>> "2.0" in [text.get_text() for text in ax.texts]
    True
    """
    import matplotlib as mpl
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Rectangle

    from mortlib.plots.scaled_text import ScaledText

    tiles = provinces()
    numbers = _by_province(values, tiles)
    ax = axes(ax, height=4.9)
    rows, columns = tiles["tile_row"], tiles["tile_column"]
    corners = zip(columns - _TILE_FILL / 2, rows - _TILE_FILL / 2, strict=True)
    colours = mpl.colormaps.get_cmap(cmap or ("YlGnBu" if centre is None else "RdBu_r"))
    patches = PatchCollection(
        [Rectangle(corner, _TILE_FILL, _TILE_FILL) for corner in corners],
        cmap=colours.with_extremes(bad=MISSING),
        norm=_scale(numbers, vmin, vmax, centre),
        edgecolor="#CCCCCC",
        linewidth=0.4,
    )
    patches.set_array(np.ma.masked_invalid(numbers))
    ax.add_collection(patches)
    ax.set_xlim(columns.min() - 0.5, columns.max() + 0.5)
    ax.set_ylim(rows.max() + 0.5, rows.min() - 0.5)
    ax.set_aspect(_TILE_HEIGHT)
    ax.set_axis_off()

    for name, number in zip(tiles.index, numbers, strict=True):
        red, green, blue, _ = patches.to_rgba(np.array([number]))[0]
        ink = INK if 0.3 * red + 0.59 * green + 0.11 * blue > 0.47 else "white"
        x, y = columns[name], rows[name]
        short, text = _SHORT_NAMES.get(name, name), plain(_format(number, fmt), ax)
        ax.add_artist(ScaledText(x, y - 0.22, short, 0.14, color=ink))
        ax.add_artist(ScaledText(x, y + 0.16, text, 0.2, color=ink))
    if colorbar:
        # The north-west corner has no provinces.
        inset = ax.inset_axes((0.02, 0.97, 0.39, 0.025))
        bar = ax.figure.colorbar(patches, cax=inset, orientation="horizontal")
        bar.ax.tick_params(labelsize=7.5, length=2)
        bar.set_label(plain(label or "", ax), size=8)
        bar.outline.set_visible(False)
    return ax


def _by_province(values: pd.Series | xr.DataArray, tiles: pd.DataFrame) -> np.ndarray:
    series = values.to_series() if isinstance(values, xr.DataArray) else values
    english = dict(zip(tiles["chinese"], tiles.index, strict=True))
    series = pd.Series(series).rename(english)
    if series.index.nlevels > 1 or series.index.has_duplicates:
        raise InputError("a tile map needs one number for each province; select first")
    if unknown := [name for name in series.index if name not in tiles.index]:
        raise InputError(
            f"{unknown[0]!r} is not on the tile map, which shows the 31 provinces of "
            "mortlib.datasets.provinces()"
        )
    return series.reindex(tiles.index).to_numpy(dtype=float, na_value=np.nan)


def _scale(
    numbers: np.ndarray, vmin: float | None, vmax: float | None, centre: float | None
) -> Any:
    from matplotlib.colors import Normalize, TwoSlopeNorm

    known = numbers[np.isfinite(numbers)]
    if not known.size:
        raise InputError("there is nothing to draw: every value is missing")
    low, high = known.min(), known.max()
    if centre is not None:
        reach = np.abs(known - centre).max() or 1.0
        low, high = centre - reach, centre + reach
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    if centre is not None and low < centre < high:
        return TwoSlopeNorm(centre, low, high)
    return Normalize(low, high)


def _format(number: float, fmt: str | Callable[[float], str]) -> str:
    if np.isnan(number):
        return "n/a"
    if callable(fmt):
        return fmt(number)
    text = fmt.format(number) if "{" in fmt else format(number, fmt)
    return text.replace("-", "\N{MINUS SIGN}")


def lexis(
    values: xr.DataArray,
    *,
    ax: "Axes | None" = None,
    label: str | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    centre: float | None = None,
    colorbar: bool = True,
) -> "Axes":
    """Draw a surface by year and age. Missing cells and absent years are grey.

    Parameters
    ----------
    values
        Numbers by ``year`` and ``age``, such as log death rates or residuals.
    ax, label, cmap, vmin, vmax, centre, colorbar
        As for :func:`tile_map`.

    Examples
    --------
    >>> coords = {"year": [2000, 2010], "age": [0, 1, 5]}
    >>> lexis(xr.DataArray(np.eye(2, 3), coords)).get_ylabel()
    'Age'
    """
    if set(values.dims) != {"year", "age"}:
        raise InputError(
            "a Lexis surface needs values by year and age alone, but these are by "
            f"{', '.join(map(str, values.dims))}; choose one surface with .sel()"
        )
    values = values.sortby(["year", "age"]).transpose("age", "year")
    ages, years = values["age"].values, values["year"].values
    last_width = ages[-1] - ages[-2] if len(ages) > 1 else 1
    # Each year is a column of its own; the columns between them stay empty.
    half = np.diff(years).min(initial=1) / 2
    year_edges = np.column_stack([years - half, years + half]).ravel()
    cells = np.full((len(ages), 2 * len(years) - 1), np.nan)
    cells[:, ::2] = values.values

    scale = _scale(cells, vmin, vmax, centre)
    ax = axes(ax)
    mesh = ax.pcolormesh(
        year_edges,
        np.append(ages, ages[-1] + last_width),
        np.ma.masked_invalid(cells),
        cmap=cmap or ("viridis" if centre is None else "RdBu_r"),
        norm=scale,
        rasterized=True,
    )
    ax.set(xlabel="Year", ylabel="Age", facecolor=MISSING)
    whole_ticks(ax)
    ax.grid(False)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=plain(label or "", ax))
    return ax
