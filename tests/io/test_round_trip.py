"""Data that are written come back as they were."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortlib as ml
from mortlib.core.data import ExposureKind
from mortlib.io.writer import TABLE_SUFFIXES

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

# Most of these mean something else in a publisher's file.
NAMES = [
    "total",
    "Total",
    "All",
    "北京",
    "north",
    "North",
    "NA",
    "=1+1",
    "a, b",
    'c "d"',
]
NAMES += ["unknown", "01", "Subtotal", "China", "Hebei", "Note", "#1", "e;f", "deaths"]
LABELS = {
    "year": [1, 1981.5, 1990, 2000 + 10 / 12, 2010, 2020.125],
    "region": NAMES,
    "residence": ["urban", "city", "town", "Rural", "total", "unknown"],
    "sex": ["male", "total", "female"],
    "education": NAMES,
    "quintile": [5, 1, -2, 0],
    "state": NAMES,
    "unit": ["thousands", "per 1,000"],
    "Sex": ["M", "F"],
    "-婚姻, 状况": NAMES,
}


def made_up(seed):
    rng = np.random.default_rng(seed)

    def some(items, count):
        return [items[i] for i in rng.permutation(len(items))[:count]]

    keys = some(list(LABELS), rng.integers(4))
    coords = {key: some(LABELS[key], rng.integers(1, 4)) for key in keys}
    widths = rng.choice([1.0, 3, 4, 5, 17], rng.integers(1, 6))
    coords["age"] = (rng.choice([0, 23]) + np.cumsum(widths) - widths).astype(int)
    dims, shape = list(coords), [len(labels) for labels in coords.values()]
    coords["width"] = ("age", [*widths[:-1], rng.choice([widths[-1], np.inf])])
    for name, key in (("source", "year"), ("group", "region")):
        if key in keys and rng.random() < 0.7:
            coords[name] = (key, [NAMES[-1], *some(["", *NAMES], len(coords[key]) - 1)])
    exposure = rng.uniform(1e4, 1e6, shape).round(rng.choice([0, 3, 12]))
    deaths = rng.poisson(0.01 * exposure) / rng.choice([1, 3])
    measures = {"deaths": deaths, "exposure": exposure}
    if rng.random() < 0.3:
        measures = {"rate": deaths / exposure * rng.choice([1, 150])}
    if rng.random() < 0.4:
        for values in measures.values():
            holes = np.flatnonzero(rng.random(values.size) < 0.15)
            values.flat[holes[holes > 0]] = np.nan
    data = ml.MortalityData(
        xr.Dataset({name: (dims, v) for name, v in measures.items()}, coords),
        exposure_kind=str(rng.choice(get_args(ExposureKind))),
        synthetic=rng.random() < 0.5,
    )
    if keys and rng.random() < 0.2:  # a key with one label and no dimension
        return data.sel(**{keys[0]: coords[keys[0]][0]})
    return data


def life_table(data):
    try:
        return ml.life_table(data, missing="skip").to_frame()
    except ml.InputError:
        return pd.DataFrame()


def assert_same(found, data):
    assert (found.exposure_kind, found.synthetic) == (
        data.exposure_kind,
        data.synthetic,
    )
    expected = data.dataset
    singles = [key for key in found.keys if key not in data.keys]
    assert set(found.keys) >= set(data.keys)
    xr.testing.assert_allclose(found.dataset.squeeze(singles), expected, rtol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_data_come_back_from_every_format_and_from_a_frame(seed, tmp_path):
    data = made_up(seed)
    for suffix in TABLE_SUFFIXES:
        ml.write(data, path := tmp_path / f"a{suffix}")
        assert_same(ml.read(path), data)
    pd.testing.assert_frame_equal(
        life_table(ml.read(path)), life_table(data), rtol=1e-12
    )
    frame = data.to_frame()
    assert_same(ml.read(frame), data)
    assert_same(ml.MortalityData.from_frame(frame), data)
    frame.to_csv(path := tmp_path / "pandas.csv")
    assert_same(ml.read(path), data)


@pytest.fixture
def census(clean):
    table = clean.rename(columns={"region": "education"})
    data = ml.read(table, keys="education", exposure_kind="census-day")
    return data.replace(synthetic=True)


def test_the_released_columns_come_first(census):
    assert list(census.to_frame()) == [
        *("year", "sex", "education", "age", "width", "deaths", "exposure"),
        *("exposure_kind", "synthetic", "keys"),
    ]


def test_a_file_that_a_spreadsheet_saved_again(census, save, read):
    frame = census.to_frame().assign(synthetic="TRUE")
    frame.columns = frame.columns.str.replace("_", " ").str.title()
    data, notices = read(save(frame, sep=";", decimal=",", encoding="utf-16"))
    assert_same(data, census)
    assert notices == ""


@pytest.mark.parametrize("take", [ml.read, ml.MortalityData.from_frame])
def test_joined_tables_cannot_mix_kinds_or_hide_made_up_rows(census, take):
    early, late = census.sel(year=2000), census.sel(year=2010).replace(synthetic=False)
    assert_same(take(pd.concat([early.to_frame(), late.to_frame()])), census)
    assert take(pd.concat([late.to_frame(), early.to_frame()])).synthetic
    mixed = pd.concat([early.to_frame(), late.person_years().to_frame()])
    with pytest.raises(ml.InputError, match=r"census-day.*person-years"):
        take(mixed)
    assert take(mixed, exposure_kind="person-years").exposure_kind == "person-years"
    for mark in ("exposure_kind", "synthetic"):
        with pytest.raises(ml.InputError, match=f"{mark}.*'perhaps'"):
            take(census.to_frame().assign(**{mark: "perhaps"}))


def test_beside_another_file_a_total_is_a_total_again(clean, read):
    first = ml.read(clean[clean["year"] == 2000])
    ours = first.combine(
        sex={"female": "female", "male": "male", "total": ["female", "male"]}
    )
    data, notices = read(ours.to_frame(), clean[clean["year"] == 2010])
    assert data.deaths.sum() == clean["deaths"].sum()
    assert "they match" in notices


def test_what_is_not_a_table_and_names_that_will_change(census, tmp_path):
    with pytest.raises(ml.InputError, match="not LifeTable; write its to_frame"):
        ml.write(ml.life_table(census), tmp_path / "a.csv")
    with pytest.warns(ml.Notice, match="' low' will be read back without"):
        ml.write(census.combine(education={" low": "North"}), tmp_path / "a.csv")
