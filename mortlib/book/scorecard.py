"""A chapter's results, set beside its paper's. Only the book uses this module."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlib import book

if TYPE_CHECKING:
    from IPython.display import HTML

COLUMNS = ["paper", "item", "published", "ours", "tolerance", "data", "status", "note"]
STATUSES = ["reproduced", "differs", "analogue", "arithmetic", "not run"]
REAL_DATA = ("paper's", "substitute")
OWN_DESIGN = "paper's design"  # a simulation as the paper specifies it
PAPERS = {
    "li-bateman-liu-2015": "Li 2015",
    "congdon-2007": "Congdon 2007",
    "li-zhou-zhu-chan-chan-2019": "Li 2019",
    "lu-hanewald-wang-2019": "Lu 2019",
    "li-hanewald-wu-2017": "Li 2017",
}
# The one rule. For each kind of data, and a result that agrees, disagrees or cannot be
# judged: the row's status, and the words that open its note.
_SAME = {
    True: ("reproduced", ""),
    False: ("differs", ""),
    None: ("not run", "Inconclusive."),
}
_OTHER = {
    True: ("analogue", "The finding holds."),
    False: ("analogue", "The finding does not hold."),
    None: ("analogue", "Inconclusive."),
}
_PRINTED = {
    True: ("arithmetic", "The printed numbers agree."),
    False: ("arithmetic", "The printed numbers do not agree."),
    None: ("arithmetic", "Inconclusive."),
}
_RULE = {
    "paper's": _SAME,
    "substitute": _OTHER,
    "printed": _PRINTED,
    "simulated": _OTHER,
    OWN_DESIGN: _SAME,
}


class Scorecard:
    """Rows whose status is computed, never typed.

    `paper` is the paper's short name. Each row's `data` is ``"paper's"`` (the same
    data), ``"substitute"`` (other real data), ``"printed"`` (the paper's own tables),
    ``"simulated"`` (by a design of ours) or ``"paper's design"`` (simulated as the
    paper specifies; the row shows ``simulated``). On the stand-in, rows of the first
    two kinds read ``not run``.

    >>> card = Scorecard("congdon-2007")
    >>> card.compare("DIC", 10, 10.4, tolerance=0.5, reason="rounding", data="printed")
    >>> card.to_frame()["status"].tolist()
    ['arithmetic']
    """

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._rows: dict[str, list[str]] = {}  # by item, so a cell can be run again

    def compare(
        self,
        item: str,
        published: ArrayLike,
        ours: ArrayLike,
        *,
        tolerance: float,
        reason: str,
        data: str,
        note: str = "",
        by: Literal["largest", "mean"] = "largest",
    ) -> None:
        """Compare a number, or arrays by position and by their largest or mean gap.

        Cells that the paper leaves empty are passed over; one of ours that is missing
        makes the row differ. `reason` justifies the tolerance; `note` should explain
        any difference.
        """
        theirs, mine = np.asarray(published, float), np.asarray(ours, float)
        if theirs.shape != mine.shape:
            raise ValueError(f"{item}: shapes {theirs.shape} and {mine.shape} differ")
        gaps = np.abs(mine - theirs)[~np.isnan(theirs)]
        if not gaps.size or not reason or not 0 <= tolerance < np.inf:
            raise ValueError(f"{item}: give a number, and a tolerance with its reason")
        gap = {"largest": gaps.max(), "mean": gaps.mean()}[by]
        bound = f"{_number(tolerance, 3)} ({reason})"
        if theirs.size == 1:
            shown = _number(theirs.item(), 7), _number(mine.item(), _digits(theirs))
        else:
            mean, largest = _number(gaps.mean(), 2), _number(gaps.max(), 2)
            shown = f"{gaps.size} values", f"mean gap {mean}, largest {largest}"
            bound = f"{by} gap {bound}"
        self._add(item, *shown, bound, data, gap <= tolerance * (1 + 1e-9), note)

    def claim(
        self,
        item: str,
        published: object,
        ours: object,
        holds: bool | None,
        *,
        data: str,
        note: str = "",
    ) -> None:
        """Record whether a finding holds: computed, or None if the run cannot tell."""
        self._add(item, _number(published), _number(ours), "", data, holds, note)

    def not_run(self, item: str, published: object, note: str) -> None:
        """Record a result that could not be attempted, and why."""
        row = [_number(published), "", "", "paper's", "not run", note]
        self._rows[item] = [self.paper, item, *row]

    def to_frame(self) -> pd.DataFrame:
        """Return the rows."""
        return pd.DataFrame(list(self._rows.values()), columns=COLUMNS)

    def show(self) -> "HTML":
        """Display the rows, and hand them to the book's scorecard page."""
        book.record(f"scorecard/{self.paper}.csv", self.to_frame())
        return as_table(self.to_frame())

    def _add(
        self,
        item: str,
        published: str,
        ours: str,
        tolerance: str,
        data: str,
        holds: bool | None,
        note: str,
    ) -> None:
        if data not in _RULE:
            raise ValueError(f"{item}: data must be one of {tuple(_RULE)}")
        status, verdict = _RULE[data][None if holds is None else bool(holds)]
        note = f"{verdict} {note}".strip()
        data = "simulated" if data == OWN_DESIGN else data
        if data in REAL_DATA and book.on_stand_in():
            ours, data, status = "", "stand-in", "not run"
            note = "Needs the real source files."
        row = [published, ours, tolerance, data, status, note]
        self._rows[item] = [self.paper, item, *row]


def totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the rows of each status, by paper and in all."""
    counts = pd.crosstab(rows["paper"], rows["status"])
    counts = counts.reindex(rows["paper"].unique(), columns=STATUSES, fill_value=0)
    counts.loc["All"] = counts.sum()
    counts = counts.rename(index=PAPERS, columns=str.capitalize)
    return counts.rename_axis(index=None, columns=None).T


def as_table(rows: pd.DataFrame) -> "HTML":
    """Lay rows out to be read: the tolerance and note go in small type beneath."""
    from html import escape

    from IPython.display import HTML

    html = ["<tr><th>Result</th><th>Published</th><th>Ours</th><th>Status</th></tr>"]
    for row in rows.fillna("").astype(str).map(escape).itertuples():
        details = [f"Data: {row.data}."]
        details += [f"Tolerance: {row.tolerance}."] * bool(row.tolerance) + [row.note]
        kind = row.status.replace(" ", "-")
        html.append(
            f"<tr><td>{row.item}</td><td>{row.published}</td><td>{row.ours}</td>"
            f'<td><span class="status {kind}">{row.status}</span></td></tr>'
            f'<tr class="details"><td colspan="4">{" ".join(details)}</td></tr>'
        )
    body = "\n".join(html)
    return HTML(
        f'<div class="book-table"><table class="scorecard">{body}</table></div>'
    )


def _digits(published: np.ndarray) -> int:
    """Return how many significant digits to show: one more than the paper, or three."""
    return max(3, len(f"{abs(published.item()):.6g}".replace(".", "").lstrip("0")) + 1)


def _number(value: object, digits: int = 4) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    size = abs(float(value))
    if size >= min(1000, 10**digits):
        return f"{value:,.0f}"
    return f"{value:z.{digits}g}"
