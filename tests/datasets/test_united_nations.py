import numpy as np
import pytest

from mortlib import expectancy
from mortlib.datasets import DataUnavailable, un_life_expectancy, un_projection


def test_each_period_has_the_life_expectancy_that_the_un_publishes(real_data):
    projection = un_projection()
    published = un_life_expectancy().sel(year=slice(2000, 2014)).coarsen(year=5).mean()
    ours = expectancy(projection.rates).sel(year=published.year, sex=published.sex)
    # The UN works in single ages and years. A period too early or late is a year out.
    np.testing.assert_allclose(ours, published, atol=0.2)
    assert not projection.synthetic


def test_the_stand_in_is_marked_and_given_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setenv("MORTLIB_DATA", str(tmp_path))
    with pytest.raises(DataUnavailable):
        un_projection()
    invented = un_projection(stand_in=True)
    assert invented.synthetic
    assert (expectancy(invented.rates).diff("year") > 0).all()
