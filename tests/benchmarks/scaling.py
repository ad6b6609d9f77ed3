"""How time and memory grow with the data, up to the size of China's counties."""

import json
import sys
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import mortlib as ml
from mortlib.datasets.corrected import census_to_correct
from mortlib.inference.diagnostics import ESS_LIMIT, R_HAT_LIMIT
from tests.benchmarks import evidence, samplers, simulated
from tests.benchmarks.classical import peak_bytes
from tests.benchmarks.report import Row
from tests.benchmarks.settings import CORES, ROOT, output_of, timed
from tests.helpers.hidden_deaths import country
from tests.helpers.lattice import simulate_lattice

SMALLER = "mortlib at a tenth the size"


def _counties(rows, columns):
    return simulate_lattice(rows, columns, residence=False, people=2e5)


def _spatial(times):
    data, borders, _ = _counties(15, 19) if times == 1 else _counties(50, 57)
    return ml.SpatialLifeTable(borders, model=2), data


def _state_space(times):
    return ml.StateSpaceLeeCarter(knots=8), simulated.series(34 * times)


def _hierarchical(regions, years):
    return ml.Hierarchical(levels=3), simulated.provinces(regions, years)


SAMPLERS = {
    "spatial model 2 from 285 to 2850 regions": _spatial,
    "state-space from 34 to 340 years": _state_space,
    "hierarchical from 31 to 310 regions": lambda times: _hierarchical(31 * times, 3),
    "hierarchical from 3 to 30 years": lambda times: _hierarchical(31, 3 * times),
}


def _cpu_seconds(function, repeats):
    """Return the least CPU time of some calls: growth is then free of outside noise."""
    return min(
        timeit.repeat(function, timer=time.process_time, number=1, repeat=repeats)
    )


def _seconds_per_sweep(model, data, budget):
    """Time two fits that differ only in their thinning, so that all else cancels."""
    draws, thin = 10, 2
    fit = partial(model.fit, data, seed=1, chains=1, warmup=0, draws=draws)
    fixed = _cpu_seconds(partial(fit, thin=1), 4)
    while _cpu_seconds(partial(fit, thin=thin), 1) - fixed < max(budget, fixed):
        thin *= 2
    return (_cpu_seconds(partial(fit, thin=thin), 2) - fixed) / (draws * (thin - 1))


def tenfold(settings):
    for job, make in SAMPLERS.items():
        seconds, memory = [], []
        for model, data in map(make, (1, 10)):
            budget = 0.05 if settings.quick else 0.5
            seconds.append(_seconds_per_sweep(model, data, budget))
            options = {"seed": 1, "chains": 1, "warmup": 4, "draws": 100, "thin": 1}
            memory.append(peak_bytes(partial(model.fit, data, **options)))
        yield _growth(job, "ms a sweep", np.multiply(seconds, 1e3))
        yield _growth(job, "MB", np.divide(memory, 1e6))

    job, model = "Poisson Lee-Carter from 51 to 510 years", ml.LeeCarter("poisson")
    fits = [partial(model.fit, simulated.series(years)) for years in (51, 510)]
    yield _growth(job, "ms a fit", [1e3 * _cpu_seconds(fit, 21) for fit in fits])
    yield _growth(job, "MB", [peak_bytes(fit) / 1e6 for fit in fits])


def underreporting(settings):
    """Time China's fit on the default schedule, and ten times the regions."""
    sizes, run = ((2, 20), samplers.TINY) if settings.quick else ((31, 310), {})
    run = {"seed": settings.seed, "threads": CORES, **run}
    seconds, memory = [], []
    for regions in sizes:
        data, estimates, _ = country(0, regions=regions)
        fit = partial(ml.Underreporting(estimates).fit, data, **run)
        memory.append(peak_bytes(fit))
        seconds.append(timed(fit)[0])
    job = f"under-reporting from {sizes[0]} to {sizes[1]} regions"
    yield _growth(job, "s", seconds)
    yield _growth(job, "MB", np.divide(memory, 1e6))
    census = census_to_correct(stand_in=True)
    model = ml.Underreporting(ml.datasets.china_evidence(stand_in=True))
    took, fit = timed(model.fit, census, **run)
    details = {"synthetic data": census.synthetic, "fit": repr(fit)}
    yield Row(
        "under-reporting in China", "", "s", took, target="<= 15", details=details
    )


def _growth(job, unit, pair):
    small, large = map(float, pair)
    return Row(job, SMALLER, unit, large, small, large / small, "<= 12")


def county(settings):
    """Fit in a process of its own, whose peak memory is then the fit's."""
    shape = (5, 6) if settings.quick else (50, 57)
    code = f"import {__name__} as job; job.fit_counties({shape}, {settings.seed})"
    found = json.loads(output_of(sys.executable, "-c", code, cwd=ROOT).splitlines()[-1])
    job = f"spatial model 2 on {shape[0] * shape[1]} simulated counties"
    yield Row(job, "", "s", found["seconds"], target="<= 600", details=found)
    yield Row(job, "", "GB", found["gigabytes"], target="<= 4")
    yield Row(
        job, "", "largest R-hat", found["largest r_hat"], target=f"<= {R_HAT_LIMIT}"
    )
    yield Row(job, "", "smallest ESS", found["smallest ess"], target=f">= {ESS_LIMIT}")
    yield Row(job, "", "true effects inside 95% intervals", found["coverage"])


def _peak_resident_bytes():
    # On Linux, getrusage would report the parent process's peak if that was higher.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fit_counties(shape, seed):
    tiny, borders, _ = _counties(2, 3)
    ml.SpatialLifeTable(borders).fit(tiny, seed=0, **samplers.TINY)  # compile
    data, borders, truth = _counties(*shape)
    model = ml.SpatialLifeTable(borders, model=2)
    seconds, fit = timed(model.fit, data, seed=seed, threads=CORES)
    found = evidence.efficiency(samplers.reported(fit), seconds)
    found["gigabytes"] = _peak_resident_bytes() / 1e9
    below = (fit.posterior["theta"] < truth["theta"]).mean(("chain", "draw"))
    found["coverage"] = float((abs(below - 0.5) < 0.475).mean())
    print(json.dumps(found, default=float))
