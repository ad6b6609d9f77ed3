import h5py
import numpy as np
import pytest
import xarray as xr

from mortlib.core.errors import InputError
from mortlib.models import registry
from mortlib.models.registry import load
from tests.helpers.conjugate import Conjugate, ConjugateFit, simulate

NAMES = ["北京", "$x$", "<b>x</b>", "=1+1", "a/b", "NA"]


@pytest.fixture(autouse=True)
def known_model(monkeypatch):
    monkeypatch.setitem(
        registry.MODELS, "conjugate", ("tests.helpers.conjugate:Conjugate", "")
    )


@pytest.fixture(scope="module")
def fit():
    data = simulate(names=NAMES).withhold(region="NA").replace(provenance="死亡.csv")
    return Conjugate().fit(data, seed=2**70, draws=500)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_the_same_and_can_replace_its_file(fit, saved):
    load(saved).save(saved)
    loaded = load(saved)
    assert type(loaded) is ConjugateFit
    xr.testing.assert_identical(loaded.tree, fit.tree)
    assert loaded.options["seed"] == 2**70
    assert (loaded.data.provenance, loaded.data.synthetic) == ("死亡.csv", True)
    assert loaded.life_expectancy(60).equals(fit.life_expectancy(60))
    assert repr(loaded) == repr(fit)


def test_names_stay_text_in_a_notebook(saved):
    loaded = load(saved)
    assert "&lt;b&gt;x&lt;/b&gt;" in loaded.life_expectancy(60)._repr_html_()


@pytest.mark.parametrize("share", [0.0001, 0.01, 0.5, 0.9999])
def test_a_truncated_file(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"fit\.nc: the file is truncated or damaged"):
        load(saved)


def test_a_damaged_draw_is_noticed(fit, saved):
    content = bytearray(saved.read_bytes())
    content[content.index(fit.posterior["m"].values[0, 0, 0, 0].tobytes())] ^= 1
    saved.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load(saved)


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("mortlib_format", 4, "format 4 .* upgrade mortlib"),
        ("model", "os:system", "does not have; upgrade"),
        ("options", "{", "damaged"),
    ],
)
def test_a_file_we_do_not_understand(saved, attribute, value, message):
    with h5py.File(saved, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(InputError, match=message):
        load(saved)


def test_foreign_files(tmp_path):
    (tmp_path / "table.csv").write_text("age,deaths,exposure\n")
    (tmp_path / "empty.nc").touch()
    xr.Dataset({"x": ("i", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = np.eye(2)
    for name, message in {
        "table.csv": "not a saved fit",
        "empty.nc": "empty",
        "other.nc": "another program",
        "other.h5": "another program",
        "absent.nc": "cannot be read",
        ".": "cannot be read",
    }.items():
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), InputError)],
)
def test_an_interrupted_save_leaves_the_old_file(
    fit, saved, monkeypatch, failure, seen
):
    def write_half(tree, path, **options):
        path.write_bytes(b"half")
        raise failure

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", write_half)
    with pytest.raises(seen):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
