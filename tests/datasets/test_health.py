import numpy as np
import pandas as pd
import pytest

from mortlib import datasets
from mortlib.datasets import health
from mortlib.demography.target_year import extrapolate_life_expectancy
from mortlib.models.healthy import healthy_from_coefficients

LOADERS = [
    health.country_health,
    lambda **options: health.country_health("gbd-2010", **options),
    health.country_covariates,
    health.province_covariates,
    health.self_rated_health,
]


def printed(table):
    return datasets.printed("li-hanewald-wu-2017", table)


@pytest.mark.parametrize("load", LOADERS)
def test_stand_in_is_seeded_labelled_and_only_on_request(load, tmp_path, monkeypatch):
    monkeypatch.setenv("MORTLIB_DATA", str(tmp_path))
    with pytest.raises(datasets.DataUnavailable):
        load()
    invented = load(stand_in=True)
    assert invented.attrs["synthetic"]
    pd.testing.assert_frame_equal(invented, load(stand_in=True))


@pytest.mark.parametrize("load", LOADERS)
def test_stand_in_has_the_real_layout(load, real_data, tmp_path, monkeypatch):
    real = load(stand_in=True)
    monkeypatch.setenv("MORTLIB_DATA", str(tmp_path))
    invented = load(stand_in=True)
    assert not real.attrs["synthetic"]
    pd.testing.assert_series_equal(invented.dtypes, real.dtypes)
    assert invented.index.names == real.index.names


@pytest.mark.parametrize(
    ("release", "name"),
    [("who-2024", "who-life-expectancy.csv"), ("gbd-2010", "gbd-2010-hale.csv")],
)
def test_every_row_of_the_file_is_kept_or_counted(release, name, real_data):
    rows = health.country_health(release)
    lines = len((real_data / name).read_bytes().splitlines()) - 1
    assert len(rows) + sum(rows.attrs["set_aside"].values()) == lines
    limited = rows.dropna()  # WHO gives no limits in 17 rows
    assert len(limited) >= len(rows) - 17
    assert limited.hle.between(limited.hle_lower, limited.hle_upper).all()
    assert (rows.hle < rows.ex).all()


def test_old_codes_are_matched_and_aggregates_are_not_countries(real_data):
    covariates = health.country_covariates().set_index(["country", "year"])
    old = pd.read_csv(real_data / "wdi-education-2013.csv", index_col="Country Code")
    assert covariates.education["ROU", 2005] == old.loc["ROM", "2005"]
    assert "WLD" not in covariates.index.unique("country")
    assert covariates.groupby("country").east_asia.max().sum() == 10


def test_tables_5_and_6_follow_from_the_printed_coefficients(real_data):
    official = datasets.official_life_expectancy()
    factor = printed("text").set_index("sex").factor.to_xarray()
    ex = (extrapolate_life_expectancy(official, to=2015) * factor).to_series()
    coefficients = printed("table-2").set_index(["sex", "term"]).coefficient
    for sex, table in [("male", "table-5"), ("female", "table-6")]:
        paper = printed(table).set_index("region")
        ours = health.province_covariates().assign(ex=ex.xs(sex, level="sex"), sex=sex)
        ours = ours.loc[paper.index]
        assert len(ours) == 31
        np.testing.assert_allclose(ours.ex, paper.ex, atol=0.01, rtol=0)
        hle = healthy_from_coefficients(ours, coefficients)
        np.testing.assert_allclose(hle, paper.hle, atol=0.2, rtol=0)


@pytest.mark.parametrize("table", ["table-5", "table-6"])
def test_printed_tables_obey_their_own_identities(table):
    rows = printed(table)
    assert set(rows.region) == set(datasets.provinces().index)
    assert rows.hle.is_monotonic_decreasing
    np.testing.assert_allclose(rows.ex - rows.hle, rows.disability, atol=0.011)
    np.testing.assert_allclose(
        rows.hle_lower + rows.hle_upper, 2 * rows.hle, atol=0.021
    )


def test_self_rated_health_has_the_published_totals_by_sex(real_data):
    totals = health.self_rated_health().groupby("sex").sum().sum(axis=1)
    assert totals.to_dict() == {"female": 9_051_022, "male": 8_607_680}
