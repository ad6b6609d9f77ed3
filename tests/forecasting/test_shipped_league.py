"""The league's shipped results are those of the present code.

If one of these fails, run `python -m tests.benchmarks.league`.
"""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.forecasting.league import ACCURACY
from tests.benchmarks.league import __main__ as study
from tests.benchmarks.league import constants, trials

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

PRIORS = constants.read(study.CONSTANTS)


def test_the_default_constants_are_those_fitted_to_every_country():
    assert ml.CoherentTrend.prior == PRIORS["none"]


def test_a_countrys_constants_are_fitted_without_its_data(real_data, monkeypatch):
    nation = constants.nation

    def all_but_japan(name):
        assert name != "Japan"
        return nation(name)

    monkeypatch.setattr(constants, "nation", all_but_japan)
    assert constants.fit(without="Japan") == PRIORS["Japan"] != PRIORS["none"]


@pytest.mark.parametrize(
    ("name", "design", "methods"),
    [
        ("Germany", "censuses", None),
        ("Germany", "yearly", None),
        ("Australia", "censuses", ["Blended"]),
    ],
)
def test_a_slice_gives_the_shipped_scores(real_data, name, design, methods):
    models = study.entries(design, PRIORS[name], name)
    # Another platform can send a Markov chain along another path.
    models = {k: models[k] for k in methods or models if k != "State-space"}
    again = study.condensed(trials.play(models, name, design)).set_index(study.KEYS)
    shipped = pd.read_csv(study.SCORES, index_col=study.KEYS).loc[again.index]
    assert_allclose(again[["mae", "bias"]], shipped[["mae", "bias"]], atol=2e-4)
    if name == "Germany":  # an eigenvector's sign changes the draws, but only those
        again, shipped = (
            x.drop("Product-ratio", level=1, errors="ignore") for x in (again, shipped)
        )
    assert_allclose(again[ACCURACY], shipped[ACCURACY], rtol=0.02, atol=0.01)


@pytest.mark.parametrize("design", trials.RIVALS)
def test_every_entrant_played_every_trial(design):
    scores = ml.datasets.league_scores(design)
    assert set(scores["method"]) == set(study.entries(design, PRIORS["none"]))
    assert set(scores["panel"]) == set(ml.datasets.COUNTRIES)
    assert (scores.groupby(["panel", "horizon"])["cutoff"].nunique() == 1).all()
