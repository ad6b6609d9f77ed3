import bz2
import gzip
import sys
import zipfile

import pandas as pd
import pytest
import rdata

from mortlib.io import limits


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_compressed(clean, save, same, refused, tmp_path):
    text = clean.to_csv(index=False).encode()
    same(clean, save(gzip.compress(text), "a.csv.gz"))
    same(clean, save(bz2.compress(text), "a.csv.bz2"))
    extras = {"citation.txt": "x", "__MACOSX/._a.csv": "x", "a_MetaData.csv": "x"}
    same(clean, zipped(tmp_path / "a.zip", {"a.csv": text, **extras}))
    workbook = save(clean, "a.xlsx").read_bytes()
    with zipfile.ZipFile(tmp_path / "stored.zip", "w") as archive:
        archive.writestr("a.xlsx", workbook)
    same(clean, tmp_path / "stored.zip")
    refused(
        "'a.csv', 'b.csv'", zipped(tmp_path / "b.zip", {"a.csv": text, "b.csv": text})
    )


def test_the_inner_name_says_what_a_table_holds(clean, save, same, tmp_path):
    deaths, people = (
        clean.drop(columns=other).rename(columns={name: "value"}).to_csv(index=False)
        for name, other in [("deaths", "exposure"), ("exposure", "deaths")]
    )
    first = save(gzip.compress(deaths.encode()), "deaths.csv.gz")
    same(clean, first, zipped(tmp_path / "a.zip", {"population.csv": people}))


def test_the_limit_applies_to_what_is_unpacked(save, refused, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    refused("unpacks to", save(gzip.compress(b"0" * 20_000)))
    refused("unpacks to", zipped(tmp_path / "a.zip", {"a.csv": "0" * 20_000}))


def test_r(clean, same, refused, tmp_path):
    table = clean.astype(dict.fromkeys(("region", "sex", "age"), "category"))
    rdata.write_rds(tmp_path / "a.rds", table)
    same(clean, tmp_path / "a.rds")
    rdata.write_rda(tmp_path / "a.rda", {"one": table, "two": table}, compression="xz")
    refused("Choose a sheet", tmp_path / "a.rda")
    same(clean, tmp_path / "a.rda", sheet="two")
    rdata.write_rds(tmp_path / "b.rds", "text")
    refused("holds no data frame", tmp_path / "b.rds")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(clean, same, refused, save, tmp_path, version):
    path = tmp_path / "a.dta"
    labelled = clean.assign(sex=pd.Categorical(clean["sex"]))
    labelled.to_stata(path, write_index=False, version=version)
    same(clean, path)
    refused("damaged or unusual Stata", save(path.read_bytes()[:300]))


def test_parquet(clean, same, refused, tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    clean.to_parquet(tmp_path / "a.parquet")
    same(clean, tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    refused("pip install pyarrow", tmp_path / "a.parquet")
