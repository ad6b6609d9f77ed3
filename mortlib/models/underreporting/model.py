"""The model's options, and fitting it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from mortlib.core.data import MortalityData, refusal
from mortlib.core.draws import SAMPLE
from mortlib.core.errors import notify
from mortlib.core.memory import require_memory
from mortlib.core.surfaces import mention_unexposed, without_totals
from mortlib.demography.lifetable import mention_closed
from mortlib.inference.chains import Run
from mortlib.inference.model import BayesianModel, option
from mortlib.kernels.underreporting.state import Problem
from mortlib.models.underreporting import evidence as outside
from mortlib.models.underreporting import labels, problem, sampler, survivors
from mortlib.models.underreporting.fit import UnderreportingFit
from mortlib.models.underreporting.metric import evaluate
from mortlib.models.underreporting.tables import Tables

_FEWEST_REPORTED = 0.05


@dataclass(eq=False, repr=False)
class Underreporting(BayesianModel[UnderreportingFit]):
    r"""True death rates, from counts that miss some of the deaths.

    For date :math:`t`, population :math:`i` and age :math:`x`, reported deaths are

    .. math:: D_{tix} \sim \text{Poisson}(E_{tix}\, m_{tix}\, c_{tix}\, u_{tix}),

    where :math:`m` is the true rate, :math:`c` the completeness of reporting and
    :math:`u` a small error of the cell's own. Both :math:`m` and :math:`c` are smooth
    in age, and are partly pooled over dates and populations. The counts show only their
    product. Two kinds of witness, each with its own errors and biases, tell them apart:
    the survivors of each region from one date to the next, and outside estimates. See
    :doc:`/book/corrected` and :doc:`/book/reference/underreporting`.

    Parameters
    ----------
    evidence : pandas.DataFrame or None
        Outside estimates, in the columns ``measure``, ``year``, ``value`` and ``sd``.
        The measures are ``e0`` in years, and ``q0``, ``5q0`` and ``crude_rate`` as
        proportions. Further columns name any of the data's keys; a key that is absent
        or blank means the total over it. Rows with one ``source`` share part of their
        error, as by default do the rows of one measure.
    survivors : bool
        Follow cohorts between the dates. The exposures must then count whole
        populations, not samples.

    Examples
    --------
    A synthetic population in which a fifth of the deaths go unreported:

    >>> import pandas as pd
    >>> from mortlib import life_table
    >>> age = np.array([0, 1, *range(5, 90, 5)])
    >>> rates = 0.02 * (age == 0) + 5e-4 + 5e-5 * np.exp(0.095 * age)
    >>> true = MortalityData.from_arrays(1e6 * rates, np.full(19, 1e6), age=age)
    >>> e0 = life_table(true).ex[0].item()
    >>> row = {"measure": "e0", "year": 2020, "value": e0, "sd": 0.2}
    >>> reported = true.replace(deaths=0.8 * true.deaths, synthetic=True)
    >>> fit = Underreporting(pd.DataFrame([row])).fit(reported, seed=1)
    >>> fit.completeness()["completeness"].round(1).item()
    0.8
    """

    evidence: Any = option(
        text="Outside estimates, in the columns measure, year, value and sd, and any "
        "keys. Without them the survivors are the only witness.",
        metavar="FILE",
    )
    _: KW_ONLY
    survivors: bool = option(
        True,
        "Follow cohorts between the dates, which needs counts of whole populations.",
        choices=(True, False),
        names=["--survivors/--no-survivors"],
    )

    result = UnderreportingFit
    needs_counts = True
    schedule: ClassVar = {"warmup": 100, "draws": 800, "thin": 3}
    names = (
        "knot log_rate log_completeness pattern scale scale_of basis acceptance steps "
        "measure value sd completeness"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.evidence = outside.checked(self.evidence)

    def __repr__(self) -> str:
        return (
            f"Underreporting(<{len(self.evidence):,} rows>, survivors={self.survivors})"
        )

    def _prepare(self, data: MortalityData) -> MortalityData:
        data = without_totals(data, data.keys)
        if not (data.deaths.where(data.exposure > 0) > 0).any():
            raise refusal(data, "there are no deaths to correct")
        if np.isfinite(data.widths[-1]):
            widths = mention_closed(data.rates)["width"].values
            dataset = data.to_dataset().assign_coords(width=("age", widths))
            data = MortalityData.from_dataset(dataset)
        mention_unexposed(data)
        return data

    def _target(self, tables: Tables) -> Problem:
        """Check the witnesses, and return the posterior that they make."""
        _refuse_silence(tables)
        estimates = outside.witness(self.evidence, tables)
        outside.check_against(
            self.evidence, estimates, tables, problem.reported_rates(tables)
        )
        followed = survivors.bands(tables) if self.survivors else []
        target = problem.assemble(tables, followed, estimates)
        seen = np.isfinite(target.cohorts.chance).any(axis=1)
        dates = {
            date
            for band, known in zip(followed, seen, strict=True)
            if known
            for date in band[:2]
        }
        if not dates:
            outside.refuse_unidentified(self.evidence)
        levels = estimates.first_member[:-1][outside.tells_level(self.evidence)]
        if not levels.size:
            notify(
                "No e0 or crude_rate is given, so the level of adult mortality rests "
                "on the survivors alone."
            )
        dates |= set(tables.date[estimates.table[levels]])
        if unseen := [f"{y:g}" for t, y in enumerate(tables.years) if t not in dates]:
            notify(
                f"No witness tells the level in {', '.join(unseen)}. Completeness "
                "there is carried over from the other dates, with wider intervals."
            )
        return target

    def _sample(self, data: MortalityData, run: Run) -> dict[str, Any]:
        tables = Tables(data)
        target = self._target(tables)
        axes = target.own[-1] + target.shared[-1] - target.shared[0]
        require_memory(
            6 * 8 * axes * target.shared[-1],
            f"a model of {tables.populations.size:,} tables in each region",
            "Fit fewer dates, such as every fifth year, or add up over a key.",
        )
        run.require_room(6 * 4 * target.own[1] * tables.regions)
        # With normal errors there is one mode, which no start can miss.
        normal = target._replace(estimates=target.estimates._replace(degrees=1e6))
        rough, _ = sampler.mode(normal, problem.first_guess(target, tables))
        rough, _ = sampler.mode(target, rough)
        target = problem.with_room(target, tables, evaluate(target, rough)[2])
        first, second = run.streams(2)
        metric, states = sampler.pilot(np.random.default_rng(first), target, rough)

        def start(rng: np.random.Generator, _: int) -> sampler.Chain:
            state = sampler.scatter(rng, metric, states)
            return sampler.Chain(rng, target, metric, state, run.warmup, run.thin)

        groups = labels.label(run.sample(start, seed=second), target, tables)
        typical = groups["posterior"].median(SAMPLE)
        logs = (
            typical["log_rate"] @ groups["constant_data"]["basis"] + typical["pattern"]
        )
        corrected = outside.measured(target.estimates, np.exp(tables.flat(logs)))
        discord = np.hypot(1, typical["scale"].sel(scale_of="discord").item())
        outside.review(self.evidence, corrected, discord)
        return groups


def _refuse_silence(tables: Tables) -> None:
    """Refuse a table with so few of its deaths that they say nothing of its ages."""
    usual = np.exp(problem.usual_log_rates(tables))[tables.sex, :, None]
    expected, deaths = (tables.exposure * usual).sum(axis=1), tables.deaths.sum(axis=1)
    for table, region in np.argwhere(deaths + 5 < _FEWEST_REPORTED * expected)[:1]:
        place = {"region": region} if "region" in tables.data.keys else {}
        raise refusal(
            tables.data,
            f"{tables.populations.name(table, **place)} has "
            f"{deaths[table, region]:,.0f} "
            f"deaths where the others' rates give {expected[table, region]:,.0f}. That "
            "is too few to correct; leave its deaths empty to have them estimated",
        )
