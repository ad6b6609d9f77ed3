"""What a chapter needs in order to be a page: its notice, its numbers, its tables.

Only the book uses this module. It needs IPython, as any notebook has.
"""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mortlib._version import __version__
from mortlib.core.errors import Notice
from mortlib.core.files import atomic_path

if TYPE_CHECKING:
    from IPython.display import HTML
    from matplotlib.figure import Figure

PHRASES = "application/vnd.mortlib.phrases+json"  # a kind of output that nothing shows
WITHHELD = "withheld"  # the folder of tables that are never saved in the repository
ABOUT = "about"  # the folder of each described table's method, version and notes

_STAND_IN_NOTICE = """\
<div class="admonition warning stand-in">
<p class="admonition-title">This page is running on a synthetic stand-in</p>
<p>The real source files could not be had, so the cells that you run use made-up
data of the same shape. Their outputs say nothing about China or about the papers. The
text, and the numbers in it, are those of the real data.</p>
<p>To get the real files, run <code>mortlib data</code> with a network connection
and without <code>MORTLIB_OFFLINE</code>, or set <code>MORTLIB_DATA</code> to a folder
that holds them. Missing: {files}.</p>
</div>"""

_missing_files: list[str] = []


def begin(*source_files: str) -> bool:
    """Open a page that reads these files. Return True if it runs on the stand-in."""
    import matplotlib as mpl
    from IPython.display import HTML, display

    from mortlib.datasets.registry import available
    from mortlib.plots import use_style

    _missing_files[:] = [name for name in source_files if not available(name)]
    use_style()
    mpl.rcParams["figure.hooks"] = ["mortlib.book:_stamp"] if _missing_files else []
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    warnings.simplefilter("always", Notice)
    if _missing_files:
        files = ", ".join(f"<code>{name}</code>" for name in _missing_files)
        display(HTML(_STAND_IN_NOTICE.format(files=files)))
    return on_stand_in()


def on_stand_in() -> bool:
    """Return whether the page that was last opened lacks any of its real files."""
    return bool(_missing_files)


def say(**phrases: object) -> None:
    """Make computed text available to the page's prose, under each keyword's name."""
    from IPython.display import display

    if os.environ.get("MORTLIB_PAGE_OUTPUT"):  # a reader's prose has its numbers
        display({PHRASES: {k: str(v) for k, v in phrases.items()}}, raw=True)


def table(frame: pd.DataFrame | pd.Series, decimals: int = 2, **options: Any) -> "HTML":
    """Show a whole table, with its text escaped, that scrolls on a narrow screen."""
    from IPython.display import HTML

    frame = pd.DataFrame(frame)
    options = {
        "index": not (isinstance(frame.index, pd.RangeIndex) and not frame.index.name),
        "float_format": lambda value: f"{value:z,.{decimals}f}",
        "na_rep": "",
        "border": 0,
        **options,
    }
    text = frame.select_dtypes(exclude="number").to_numpy().ravel()
    wordy = any(len(str(cell)) > 30 for cell in text)
    with pd.option_context("display.max_colwidth", None):
        html = frame.to_html(classes="wordy" if wordy else None, **options)
    return HTML(f'<div class="book-table">{html}</div>')


def publish(name: str, frame: pd.DataFrame, *, reveals_source: bool = False) -> None:
    """Offer a table as the download ``downloads/<name>``. Only a build writes it.

    Set `reveals_source` if a source file's cells can be read back from the table. It
    is then never saved in the repository, and only a build with the files offers it.
    """
    record(f"{WITHHELD if reveals_source else 'downloads'}/{name}", frame)


def describe(name: str, method: str, notes: Mapping[str, str]) -> None:
    """Offer the download ``NAME.csv`` to every page, and also as ``NAME.xlsx``.

    Both state `method` and mortlib's version. The workbook also holds the `notes`.
    """
    about = pd.Series({"Method": method, "Version": f"mortlib {__version__}", **notes})
    record(f"{ABOUT}/{name}", about.rename_axis("item").to_frame("text"))


def record(name: str, frame: pd.DataFrame) -> None:
    """Hand a table to the build, if one is running."""
    if folder := os.environ.get("MORTLIB_PAGE_OUTPUT"):
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            frame.to_csv(
                temporary,
                index=any(frame.index.names),
                float_format="%.8g",
                lineterminator="\n",
            )


def built(name: str, **options: Any) -> pd.DataFrame:
    """Read a table that the build gathered from the chapters."""
    path = Path(os.environ.get("MORTLIB_BUILD", "../_build"), name)
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing: run `python run.py book` first")
    return pd.read_csv(path, keep_default_na=False, na_values=[""], **options)


def _stamp(figure: "Figure") -> None:
    figure.text(
        0.5,
        0.5,
        "SYNTHETIC STAND-IN",
        fontsize=4.2 * figure.get_figwidth(),
        color="0.3",
        alpha=0.25,
        rotation=15,
        ha="center",
        va="center",
        zorder=100,
        in_layout=False,
    )


_usual_show_warning = warnings.showwarning


def _show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
    """Print our notices as plain lines, without the path of the calling file."""
    if issubclass(category, Notice):
        print(f"Notice: {message}")
    else:
        _usual_show_warning(message, category, *where)
