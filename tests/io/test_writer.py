import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortlib as ml
from mortlib.io import write

NAMES = {"North": "=1+1", "South": "<b>x</b>", "East": "朝阳$x$"}


def test_names_stay_text_in_a_workbook(clean, same, tmp_path):
    table = clean.replace(NAMES)
    write(table, path := tmp_path / "a.xlsx")
    cell = openpyxl.load_workbook(path).active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    same(table, path)


def test_names_stay_text_in_csv(clean, same, tmp_path):
    table = clean.replace(NAMES)
    with pytest.warns(ml.Notice, match="apostrophe"):
        write(table, path := tmp_path / "a.csv")
    assert path.read_text("utf-8").startswith("\ufeffyear")
    assert pd.read_csv(path)["region"][0] == "'=1+1"
    same(table, path)


def test_an_interrupted_write_leaves_the_old_file(clean, tmp_path, monkeypatch):
    def half(self, file, **options):
        file.write("year,reg")
        raise KeyboardInterrupt

    (path := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", half)
    with pytest.raises(KeyboardInterrupt):
        write(clean, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_what_cannot_be_written(clean, tmp_path):
    with pytest.raises(ml.InputError, match="must end in"):
        write(clean, tmp_path / "a.xls")
    with pytest.raises(ml.InputError, match="more than a sheet can hold"):
        write(pd.DataFrame({"x": range(2**20)}), tmp_path / "a.xlsx")


@pytest.mark.parametrize(("name", "separator"), [("a.csv", ","), ("a.tsv", "\t")])
def test_text_is_what_pandas_would_write(tmp_path, monkeypatch, name, separator):
    monkeypatch.setattr("mortlib.io.writer._ROWS_AT_ONCE", 3)
    frame = pd.DataFrame(
        {
            "name, quoted": ['a "b"', "c,d", "e\tf\ng", None],
            "double": [0.1 + 0.2, 1e-20, float("inf"), None],
            "single": pd.Series([0.1, 2, None, 1e-7], dtype="float32"),
            "count": pd.Series([1, None, 3, 4], dtype="Int64"),
            "kind": pd.Categorical(["x", None, "y", "x"]),
            "flag": [True, False, True, True],
        }
    )
    write(frame, tmp_path / name)
    expected = frame.to_csv(sep=separator, index=False, lineterminator="\n")
    assert (tmp_path / name).read_bytes().decode() == expected


def test_every_kind_of_number_is_spelt_as_pandas_spells_it(tmp_path):
    rng = np.random.default_rng(1)
    powers = 10.0 ** np.arange(-8, 20)
    edges = [powers, np.nextafter(powers, 0), -powers, [0, -0.0, np.nan, -np.inf]]
    any_bits = rng.integers(0, 2**63 - 2**52, 5000).view(float)
    values = np.concatenate([*edges, any_bits, rng.lognormal(0, 15, 5000)])
    whole = (
        rng.integers(-(2**63), 2**63 - 1, values.size) >> np.arange(values.size) % 64
    )
    frame = pd.DataFrame({"x": values, "n": whole})[::-1]
    write(frame, tmp_path / "a.csv")
    expected = frame.to_csv(index=False, lineterminator="\n")
    assert (tmp_path / "a.csv").read_text().splitlines() == expected.splitlines()


@pytest.mark.parametrize(("suffix", "separator"), [(".csv", ","), (".tsv", "\t")])
@pytest.mark.parametrize("rows", [1, 300])
def test_odd_numbers_side_by_side_keep_their_places(suffix, separator, rows, tmp_path):
    rng = np.random.default_rng(1)
    odd = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-4, 9e-5, 1e16, 5e-324]
    numbers = [*odd, *rng.normal(size=20) * 10.0 ** rng.integers(-9, 20, 20)]
    frame = pd.DataFrame(rng.choice(numbers, (rows, 5)), columns=list("abcde"))
    frame.insert(2, "whole", rng.choice([0, -3, 2**62], rows))
    words = rng.choice(np.array(["x", "a,b", 'a"b', "a\tb", None]), rows)
    frame.insert(4, "words", pd.array(words, "string"))
    write(frame, path := tmp_path / f"table{suffix}")
    theirs = frame.to_csv(sep=separator, index=False, lineterminator="\n")
    assert path.read_text() == theirs
