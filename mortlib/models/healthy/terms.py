"""Terms such as ``beds^2``, and the rows and design matrix that they need."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from mortlib.core.errors import InputError, notify
from mortlib.core.frames import as_numbers, name_rows, require_labels

INTERCEPT = "intercept"
RESERVED = (INTERCEPT, "hle", "sex")

# A column counts as collinear when the others leave less than this share of its length.
_COLLINEAR_BELOW = 1e-6


def split_term(term: str) -> tuple[str, int]:
    """Return a term's covariate and power."""
    match = re.fullmatch(r"(.+)\^([1-9]\d*)", term)
    return (match[1], int(match[2])) if match else (term, 1)


def covariates_in(terms: Iterable[str]) -> list[str]:
    """List the covariates behind some terms, once each."""
    return list(dict.fromkeys(split_term(t)[0] for t in terms if t != INTERCEPT))


def candidate_terms(
    rows: pd.DataFrame, covariates: Sequence[str], order: int
) -> list[str]:
    """List the powers up to `order` that add something: an indicator has only one."""
    terms = []
    for name in covariates:
        highest = min(order, rows[name].nunique() - 1)
        terms += [name, *(f"{name}^{power}" for power in range(2, highest + 1))]
    return terms


def design_matrix(rows: pd.DataFrame, terms: Sequence[str]) -> np.ndarray:
    """Evaluate the terms on each row, after a column of ones."""
    powers = [rows[name].to_numpy() ** k for name, k in map(split_term, terms)]
    return np.column_stack([np.ones(len(rows)), *powers])


def check_design(design: np.ndarray, terms: Sequence[str], spare_rows: int) -> None:
    """Raise if the rows are too few for the terms, or a term repeats the others."""
    rows, columns = design.shape
    if rows < columns + spare_rows:
        raise InputError(
            f"too few rows: {rows} are complete, and an intercept with {len(terms)} "
            f"term(s) ({', '.join(terms)}) needs at least {columns + spare_rows}"
        )
    for term, column in zip(terms, design.T[1:], strict=True):
        if np.ptp(column) == 0:
            raise InputError(
                f"{term} is {column[0]:g} in every row, so it is collinear with the "
                "intercept; leave it out"
            )
    triangle = np.linalg.qr(design / np.linalg.norm(design, axis=0)).R
    redundant = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR_BELOW)
    if redundant.size:
        j = redundant[0]
        weights = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = np.array(["the intercept", *terms])[:j][weights > _COLLINEAR_BELOW]
        raise InputError(
            f"{terms[j - 1]} is collinear with {', '.join(others)}: their effects "
            "cannot be told apart; leave one out, or centre a covariate that varies "
            "little about a large mean"
        )


def check_life_expectancy(rows: pd.DataFrame) -> None:
    """Raise if a life expectancy is zero or less."""
    if (bad := (rows["ex"] <= 0).to_numpy()).any():
        raise InputError(f"{name_rows(rows, bad)}: ex must be positive")


def rows_to_fit(
    frame: pd.DataFrame, covariates: Sequence[str], labels: Sequence[str]
) -> pd.DataFrame:
    """Check a user's frame and return its complete rows, with ``sex`` if it has one."""
    rows = as_numbers(frame, list(dict.fromkeys(["ex", "hle", *covariates])))
    check_life_expectancy(rows)
    if (bad := ((rows["hle"] >= rows["ex"]) | (rows["hle"] <= 0)).to_numpy()).any():
        first = rows[bad].iloc[0]
        raise InputError(
            f"{name_rows(rows, bad)}: hle is {first['hle']:g} and ex is "
            f"{first['ex']:g}, but healthy life expectancy must lie strictly between "
            "zero and life expectancy"
        )
    empty = rows.isna()
    incomplete = empty.any(axis=1).to_numpy()
    for name in [*labels, *(["sex"] if "sex" in frame else [])]:
        require_labels(frame, name)
        if name not in rows:
            rows[name] = frame[name].astype(str).to_numpy()
    if incomplete.all():
        raise InputError(f"too few rows: none of the {len(rows)} is complete")
    if incomplete.any():
        counts = ", ".join(f"{name} in {n}" for name, n in empty.sum().items() if n)
        notify(
            f"left out {incomplete.sum()} of {len(rows)} rows for missing values "
            f"({counts}): {name_rows(rows, incomplete)}"
        )
    return rows[~incomplete]


def each_sex(frame: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each sex with a mask of its rows; without a sex column, "" and all rows."""
    if "sex" not in frame:
        yield "", np.ones(len(frame), bool)
        return
    require_labels(frame, "sex")
    sexes = frame["sex"].astype(str).to_numpy()
    for sex in sorted(set(sexes)):
        yield sex, sexes == sex


def logit_share(rows: pd.DataFrame) -> np.ndarray:
    """Return the response, logit(hle / ex)."""
    return np.log(rows["hle"] / (rows["ex"] - rows["hle"])).to_numpy()
