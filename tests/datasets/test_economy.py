import numpy as np
import pytest

from mortlib.datasets import DataUnavailable, china_economy, un_life_expectancy


def test_series_agree_with_one_another(real_data):
    economy = china_economy()
    assert not economy.attrs["synthetic"]
    years = economy.loc[1994:2012]
    assert years.isna().sum().loc[lambda n: n > 0].to_dict() == {"health_staff": 1}
    people = years.gdp * 1e8 / years.gdp_per_head
    assert people.between(1.19e9, 1.36e9).all()
    assert (years.income_per_head / years.gdp_per_head).between(0.35, 0.55).all()
    assert 6e6 < years.graduates[2012] * people[2012] / 1e4 < 6.5e6
    assert (years.doctors < years.health_staff)[1:].all()


def test_life_expectancy_is_chinas(real_data):
    e0 = un_life_expectancy().sel(year=2010)
    assert e0.sel(sex="male") == pytest.approx(73.19, abs=0.01)
    assert 4 < e0.sel(sex="female") - e0.sel(sex="male") < 7


@pytest.mark.parametrize("load", [china_economy, un_life_expectancy])
def test_stand_in_is_labelled_seeded_and_only_given_on_request(
    load, monkeypatch, tmp_path
):
    monkeypatch.setenv("MORTLIB_DATA", str(tmp_path))
    with pytest.raises(DataUnavailable):
        load()
    stand_in = load(stand_in=True)
    assert stand_in.attrs["synthetic"]
    assert np.isfinite(stand_in.values).all()
    assert stand_in.equals(load(stand_in=True))
