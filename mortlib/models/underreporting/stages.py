"""The two stages: the nation by itself, and then its regions relative to it."""

import numpy as np
import pandas as pd

from mortlib.core.cells import OLD_AGE
from mortlib.core.keys import keys_of
from mortlib.models.underreporting.cohorts import Cohorts
from mortlib.models.underreporting.estimates import Estimates
from mortlib.models.underreporting.evidence import (
    COLUMNS,
    LEVELS,
    YEARS_PER_LOG_RATE,
    checked,
)
from mortlib.models.underreporting.mixed_model import MixedModel, Rows
from mortlib.models.underreporting.priors import (
    NATIONAL_SCALES,
    REGIONAL_SCALES,
    Priors,
)
from mortlib.models.underreporting.tables import Tables

_NEARLY_ALL = 0.9  # of the people: estimates for so many regions describe the nation
_REGIONAL_SPREAD = 0.15  # of log completeness, when some regions must stand for all
_OVERCOUNT = 0.03  # the most that reported deaths are thought to exceed true ones


def national_model(
    tables: Tables, cohorts: Cohorts, evidence: pd.DataFrame
) -> MixedModel:
    """Fit the nation to its total counts, its cohorts and its own `evidence`."""
    nation = tables.nation()
    estimates = Estimates(evidence, nation)
    before, after = cohorts.national_counts()
    # One bias has one size, or rows of unequal sd would seem to measure it.
    source, sd = estimates.sources(), pd.Series(estimates.sd)
    bias = sd.groupby([source, estimates.measure]).transform("min").to_numpy() / 2
    dated = source + " " + evidence["year"].astype(str).to_numpy(object)
    biases = bias[:, None] * np.hstack([_indicators(source), _indicators(dated)])

    priors = Priors(nation, cohorts, biases.shape[1])
    mean, effects = priors.national()
    rows = _rows(priors, nation, before[None], after[None], estimates, biases)
    scatter = _scatter(nation, "national scatter")
    return MixedModel(*_counts(nation), mean, effects, rows, scatter, NATIONAL_SCALES)


def regional_model(
    tables: Tables, cohorts: Cohorts, evidence: pd.DataFrame, national: MixedModel
) -> MixedModel:
    """Fit the regions' departures from the nation, with the `evidence` for regions."""
    nation, estimates = tables.nation(), Estimates(evidence, tables)
    biases = estimates.sd[:, None] * _indicators(estimates.sources()) / np.sqrt(2)
    priors = Priors(nation, cohorts, biases.shape[1])
    reported, true = national.mode[0, : 2 * national.n].reshape(2, -1)
    effects = priors.regional((true - reported).reshape(nation.deaths.shape[1:]))
    # The nation's own irregularities, such as age heaping, are its regions' too.
    deaths, exposure = _counts(nation)
    reported = np.log((deaths[0] + 100) / (exposure[0] + 100 / np.exp(reported)))
    mean = np.concatenate([reported, true, np.zeros(len(priors.biases))])

    rows = _rows(priors, tables, cohorts.before, cohorts.after, estimates, biases)
    region, cohort = np.nonzero(cohorts.known)
    series, covered = _series(estimates)
    sets = _indicators(np.append(cohort, cohorts.size + series))
    sizes = np.append(cohorts.before[region, cohort], estimates.people.sum(axis=1))
    shares = sets.T * sizes / (sets.T @ sizes)[:, None]
    sets[region.size :] *= (covered >= _NEARLY_ALL)[:, None]

    def relative(logs: np.ndarray) -> np.ndarray:
        """Take out what the regions' residuals share: it belongs to the nation."""
        residuals = rows.residuals(logs)
        return residuals - residuals @ shares.T @ sets.T

    people = tables.weights().reshape(tables.regions, -1)

    def raked(logs: np.ndarray) -> np.ndarray:
        """Scale each cell, so that the regions' deaths add up to the nation's."""
        pooled = np.einsum("drc,rc->dc", np.exp(logs), people) / people.sum(axis=0)
        return logs + (true - np.log(pooled))[:, None]

    return MixedModel(
        *_counts(tables),
        mean,
        effects,
        rows._replace(residuals=relative, constrained=raked),
        _scatter(tables, "scatter"),
        REGIONAL_SCALES,
    )


def conflict(national: MixedModel, evidence: pd.DataFrame) -> tuple[float, float]:
    """Compare the level of mortality by cohort survival with that by the `evidence`.

    Each is the shift of all the log rates that fits its own rows best, by generalised
    least squares with the errors as stated. Returns their difference and its z-score.
    """
    (block,), n = national.blocks, national.n
    stated = np.where(np.equal(national.names, "discord"), -np.inf, national.log_scales)
    errors = national.rows.errors
    covariance = errors @ national.prior(stated)[1][2 * n :, 2 * n :] @ errors.T
    covariance += np.diag(block.variance[n:])
    (residuals,) = national.rows.residuals(national.mode[None, :, n : 2 * n])
    slopes, cohorts = block.design[:, :n].sum(axis=1), ~national.rows.heavy_tailed
    levels = np.append(np.zeros(cohorts.sum(), bool), evidence["measure"].isin(LEVELS))
    if not (cohorts.any() and levels.any()):
        return 0.0, 0.0
    shifts, variance = [], 0.0
    for rows in (cohorts, levels):
        weights = np.linalg.solve(covariance[rows][:, rows], slopes[rows])
        shifts.append(weights @ residuals[rows] / (weights @ slopes[rows]))
        variance += 1 / (weights @ slopes[rows])
    return shifts[0] - shifts[1], (shifts[0] - shifts[1]) / np.sqrt(variance)


def floor(national: MixedModel, tables: Tables, evidence: pd.DataFrame) -> pd.DataFrame:
    """Return estimates that deaths are as reported, where the fit has many fewer.

    The prior of completeness is normal, and so has no upper limit of its own. Dates
    with an estimate of their level are left alone, since a census may miss the living.
    """
    nation, dataset = tables.nation(), tables.data.dataset
    labels = {k: dataset[k].item() for k in keys_of(dataset) if dataset[k].size == 1}
    rows = pd.DataFrame({**labels, "measure": "crude_rate", "year": tables.years})
    if tables.ages[0] > 0 or "year" not in dataset.dims:
        return evidence[:0]
    crude = Estimates(checked(rows.assign(value=0.01, sd=1e-3)), nation)
    reported = crude.measured(nation.reported_rates())
    true = np.exp(national.mode[0, national.n : 2 * national.n])
    excess = reported / crude.measured(true.reshape(nation.deaths.shape)) - 1
    told = evidence["year"][evidence["measure"].isin(LEVELS)]
    rows = crude.table.assign(value=reported, sd=_OVERCOUNT / 2 * reported)
    return rows[(excess > _OVERCOUNT) & ~np.isin(tables.years // 1, told // 1)]


def split_evidence(estimates: Estimates) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows for the nation, and those for single regions.

    If a year has estimates for regions and none of that kind for the nation, the
    regions' are pooled into one.
    """
    tables = estimates.tables
    table = estimates.table.filter([*COLUMNS, "source", *keys_of(tables.data.dataset)])
    table = table.loc[:, ~table.columns.duplicated()]
    regional = np.count_nonzero(estimates.members.any(axis=2), axis=1) < tables.regions
    national = table[~regional]
    kinds = pd.MultiIndex.from_arrays([table["year"], table["measure"].isin(LEVELS)])
    wanted = regional & ~kinds.isin(kinds[~regional])
    series, covered = _series(Estimates(table[wanted], tables))
    pooled = [
        _pooled(Estimates(rows, tables), covered[series == number][0])
        for number, rows in table[wanted].groupby(series)
    ]
    return pd.concat([national, *pooled]), table[regional]


def _pooled(regions: Estimates, covered: float) -> pd.DataFrame:
    """Return the nation's row, with each region's reported rates scaled to its own.

    The regions that have no row are scaled by the mean of the others' factors.
    """
    rates, people = regions.tables.reported_rates(), regions.people.sum(axis=1)
    places, size = regions.members.any(axis=2).argmax(axis=1), people.size
    for _ in range(8):  # damped steps, since e0 may lose 20 years for each unit
        gaps = regions.values - regions.scaled(regions.measured(rates))
        logs = np.full(len(rates), np.average(gaps, weights=people))
        logs[places] = gaps
        rates = rates * np.exp(0.7 * logs)[:, None, None]
    row = regions.table[:1].assign(region="")
    value = Estimates(row, regions.tables).measured(rates)
    stated = np.average(regions.sd, weights=people) ** 2 * (1 + 1 / size) / 2
    sd = np.sqrt(stated + (1 - covered) * _REGIONAL_SPREAD**2 / size)
    unit = np.where(row["measure"] == "e0", YEARS_PER_LOG_RATE, value)
    return row.assign(value=value, sd=sd * unit)


def _series(estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Number the sets of rows that differ only in region; give the share they cover."""
    members = estimates.members
    described = np.asarray(members.any(axis=1))
    keys = zip(
        estimates.sources(), estimates.measure, map(bytes, described), strict=True
    )
    series = pd.factorize(pd.Series(list(keys), dtype=object))[0]
    people = described @ estimates.tables.weights().sum(axis=2).T  # (row, region)
    present = _indicators(series) @ (_indicators(series).T @ members.any(axis=2)) > 0
    return series, (people * present).sum(axis=1) / people.sum(axis=1)


def _rows(
    priors: Priors,
    tables: Tables,
    before: np.ndarray,
    after: np.ndarray,
    estimates: Estimates,
    biases: np.ndarray,
) -> Rows:
    """Stack the losses of the cohorts that were counted twice, and the estimates."""
    cohorts, people = priors.cohorts, tables.weights()
    region, cohort = np.nonzero((before > 0) & (after > 0))
    before, after = before[region, cohort], after[region, cohort]
    values = np.append(np.log(before / after), estimates.values)

    def predict(logs: np.ndarray) -> np.ndarray:
        rates = np.exp(logs).reshape(-1, *people.shape)
        hazards = cohorts.hazards(rates, people)[:, region, cohort]
        return np.hstack([hazards, estimates.scaled(estimates.measured(rates))])

    errors = np.zeros((values.size, cohorts.size + biases.shape[1]))
    errors[np.arange(cohort.size), cohort] = 1
    errors[cohort.size :, cohorts.size :] = biases
    binomial = np.expm1(priors.hazard[cohort]) / before
    return Rows(
        block=np.append(region, estimates.members.any(axis=2).argmax(axis=1)),
        variance=np.append(binomial, estimates.sd**2 - (biases**2).sum(axis=1)),
        heavy_tailed=np.arange(values.size) >= cohort.size,
        errors=errors,
        predict=predict,
        residuals=lambda logs: values - predict(logs),
    )


def _indicators(labels: np.ndarray) -> np.ndarray:
    return 1.0 * (labels[:, None] == np.unique(labels))


def _counts(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    shape = (tables.regions, -1)
    return tables.deaths.reshape(shape), tables.exposure.reshape(shape)


def _scatter(tables: Tables, name: str) -> dict[str, np.ndarray]:
    old = np.tile(tables.ages >= OLD_AGE, tables.date.size)
    return {name: ~old, f"{name} from {OLD_AGE}": old}
