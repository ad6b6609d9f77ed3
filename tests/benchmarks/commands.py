"""How long a user waits for an import, a command and the book."""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

import mortlib as ml
from mortlib.datasets.corrected import census_to_correct
from tests.benchmarks import problems
from tests.benchmarks.report import Row
from tests.benchmarks.settings import CORES, ROOT, median_seconds, output_of, timed


def start_up(settings):
    def python(*arguments):
        """Time whole processes, Python's own start included, from the second run."""
        return median_seconds(
            lambda: output_of(sys.executable, *arguments, cwd=ROOT),
            1 if settings.quick else 5,
        )

    yield Row("import mortlib", "", "s", python("-c", "import mortlib"), target="<= 1")
    census = ml.datasets.china_census(stand_in=True).sel(year=2010)
    with tempfile.TemporaryDirectory() as name:
        counts, tables = Path(name, "census.csv"), Path(name, "tables.csv")
        census.person_years().to_frame().to_csv(counts, index=False)
        seconds = python("-m", "mortlib", "lifetable", counts, "--out", tables)
    details = {"cells": census.deaths.size, "synthetic data": census.synthetic}
    job = "mortlib lifetable on a census"
    yield Row(job, "", "s", seconds, target="<= 3", details=details)


def first_fit(settings):
    """Time each Bayesian model's command with an empty cache, and once more."""
    tiny = ["--warmup", 4, "--draws", 4] if settings.quick else []
    data = {
        "spatial": problems.Spatial().data,
        "state-space": problems.StateSpace().data,
        "hierarchical": problems.Hierarchical().data,
        "underreporting": census_to_correct(stand_in=True),
    }
    for model, counts in data.items():
        with tempfile.TemporaryDirectory() as name:
            file, evidence = Path(name, "counts.csv"), Path(name, "evidence.csv")
            ml.write(counts.person_years(), file)
            command = [sys.executable, "-m", "mortlib", "fit", model, file, *tiny]
            command += ["--seed", settings.seed, "--threads", CORES]
            command += ["--out", Path(name, "fit.nc")]
            if model == "underreporting":
                ml.datasets.china_evidence(stand_in=True).to_csv(evidence, index=False)
                command += ["--evidence", evidence]
            variables = os.environ | {"NUMBA_CACHE_DIR": str(Path(name, "numba"))}
            first, later = (
                timed(output_of, *command, cwd=ROOT, env=variables)[0] for _ in range(2)
            )
            compiled = len(list(Path(name, "numba").rglob("*.nbc")))
            variables["MORTLIB_QUICK_COMPILER"] = "0"
            stock = timed(output_of, *command, cwd=ROOT, env=variables)[0]
        job = f"mortlib fit {model}"
        details = {"kernels compiled": compiled, "synthetic data": counts.synthetic}
        yield Row(
            job,
            "",
            "s on the first run",
            first,
            target="<= 10",
            sound=compiled > 0,
            details=details,
        )
        yield Row(job, "", "s on a later run", later)
        yield Row(job, "", "s on the first run without the quick compiler", stock)


def book(settings):
    """Build the book from nothing: no compiled kernels and no executed pages."""
    job, target = "the book with compilation", "<= 360"
    if set(ml.datasets.status()["status"]) != {"present"}:
        yield Row.skipped(job, "", "s", None, target, "the source files are absent")
        return
    only = ["--only", "life-tables"] if settings.quick else []
    with tempfile.TemporaryDirectory() as name:
        seconds, _ = timed(
            output_of,
            sys.executable,
            *("-m", "tools.build_book", "--to", Path(name, "book"), *only),
            cwd=ROOT,
            env=os.environ | {"NUMBA_CACHE_DIR": str(Path(name, "numba"))},
        )
        compiled = len(list(Path(name, "numba").rglob("*.nbi")))
        chapters = pd.read_csv(Path(name, "book", "run-times.csv"), index_col=0)
    details = {
        "kernels compiled": compiled,
        "chapters": chapters["seconds"].to_dict(),
    }
    yield Row(job, "", "s", seconds, target=target, sound=compiled > 0, details=details)
