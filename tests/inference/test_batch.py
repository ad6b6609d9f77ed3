from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

from mortlib.core.data import MortalityData
from mortlib.core.errors import ConvergenceWarning, InputError
from mortlib.inference.batch import fit_many
from tests.helpers.conjugate import Conjugate, simulate

DATASETS = [simulate(seed, regions=3) for seed in (0, 0, 1, 2)]


@pytest.fixture(scope="module")
def in_process():
    return fit_many(Conjugate(), DATASETS, seed=7)


def test_each_fit_has_its_own_recorded_seed(in_process):
    assert not in_process[0].posterior.equals(in_process[1].posterior)
    alone = Conjugate().fit(DATASETS[2], seed=in_process[2].options["seed"])
    assert alone.posterior.equals(in_process[2].posterior)


def test_a_thread_pool_gives_the_same_summaries_under_their_keys(in_process):
    with ThreadPoolExecutor(2) as pool:
        summaries = fit_many(
            Conjugate(),
            dict(zip("abcd", DATASETS, strict=True)),
            seed=7,
            executor=pool,
            summarise=lambda fit: fit.summary(),
        )
    assert list(summaries) == list("abcd")
    assert summaries["d"].equals(in_process[3].summary())


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_fits_and_brings_warnings_back(in_process):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        fits = fit_many(Conjugate(), DATASETS, seed=7, executor=executor)
        with pytest.warns(ConvergenceWarning, match="4 of 4 fits"):
            fit_many(Conjugate(), DATASETS, seed=7, executor=executor, draws=20)
    for theirs, ours in zip(fits, in_process, strict=True):
        xr.testing.assert_identical(theirs.tree, ours.tree)


def test_unconverged_fits_give_one_warning():
    with pytest.warns(ConvergenceWarning, match=r"data sets 0, 1, 2, 3\)") as caught:
        fit_many(Conjugate(), iter(DATASETS), seed=7, draws=20)
    assert len(caught) == 1


def test_an_error_names_the_data_set():
    rates = MortalityData(DATASETS[0].rates.to_dataset())
    with ThreadPoolExecutor(2) as pool, pytest.raises(InputError, match="set 1: the"):
        fit_many(Conjugate(), [DATASETS[0], rates], seed=1, executor=pool)


def test_a_classical_model_is_given_no_seed():
    class Total:
        def fit(self, data):
            return float(data.deaths.sum())

    assert fit_many(Total(), DATASETS[:1]) == [DATASETS[0].deaths.sum()]
    assert fit_many(Total(), []) == []
