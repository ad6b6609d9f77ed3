"""Each label of a user's own key is drawn apart, and named."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import mortlib as ml
from mortlib.plots.fits import plot_parameters
from mortlib.plots.life_tables import plot_life_tables


@pytest.fixture(params=[(["low", "high"], ""), ([1, 2], "row ")])
def case(request):
    labels, prefix = request.param
    coords = {"year": [2000, 2010], "row": labels, "age": [60, 65, 70]}
    rates = xr.DataArray(np.linspace(0.01, 0.1, 12).reshape(2, 2, 3), coords)
    yield (
        ml.MortalityData(rates.to_dataset(name="rate")),
        [f"{prefix}{x}" for x in labels],
    )
    plt.close("all")


def test_life_tables(case):
    data, names = case
    left, right = plot_life_tables(ml.life_table(data).to_frame(), 0.95).axes
    assert [line.get_label() for line in left.lines] == names
    assert [len(line.get_xdata()) for line in right.lines] == [2, 2]
    _, right = plot_life_tables(
        ml.life_table(data.sel(year=2000)).to_frame(), 0.95
    ).axes
    assert [label.get_text() for label in right.get_yticklabels()] == names[::-1]


def test_forecasts(case):
    data, names = case
    paths = data.rates.expand_dims(chain=[0], draw=[0, 1])
    panels = ml.Forecast(paths).plot().axes
    assert [ax.get_title("left") or ax.get_title() for ax in panels] == names


def test_parameters(case):
    data, names = case
    panels = {"a": data.rates.isel(year=0), "k": data.rates.isel(age=0)}
    (legend,) = plot_parameters(panels, False).legends
    assert [text.get_text() for text in legend.get_texts()] == names
