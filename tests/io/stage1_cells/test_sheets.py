"""Bytes: encodings, separators, number marks, damage and limits."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mortlib as ml
from mortlib.io import limits


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "gbk"]
)
def test_chinese_in_any_encoding(clean, save, same, encoding):
    chinese = clean.replace({"North": "北京市", "South": "内 蒙 古", "East": "朝阳区"})
    chinese = chinese.replace({"male": "男", "female": "女"})
    chinese.columns = ["年份", "地区", "性别", "年龄", "死亡人数", "人口"]
    expected = clean.replace(
        {"North": "Beijing", "South": "Inner Mongolia", "East": "朝阳区"}
    )
    assert same(expected, save(chinese.to_csv(index=False), encoding=encoding)) == ""


def test_code_pages(clean, save, same, refused):
    western = clean.replace({"North": "Zürich"})
    assert "cp1252" in same(western, save(western, encoding="cp1252"))
    russian = clean.replace({"North": "Москва"})
    path = save(russian, encoding="cp1251")
    refused("row 2.*'Москва' in cp1251.*--encoding", path)
    assert same(russian, path, encoding="cp1251") == ""
    refused("no encoding 'klingon'", path, encoding="klingon")


@pytest.mark.parametrize(
    ("separator", "thousands", "decimal"),
    [
        (";", ".", ","),
        ("\t", "\u00a0", ","),
        (",", ",", "."),
        ("|", "'", "."),
        (" ", "", ","),
    ],
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_separators_and_marks(
    clean, save, same, separator, thousands, decimal, newline
):
    marks = {ord(","): thousands, ord("."): decimal}
    table = clean.copy()
    for name in ("deaths", "exposure"):
        table[name] = [f"{value:,}".translate(marks) for value in clean[name]]
    assert same(clean, save(table, sep=separator, lineterminator=newline)) == ""


def test_numbers_that_could_be_read_two_ways(save, read, refused):
    path = save("age;deaths;exposure\n0;12;4.500\n1+;3;16.250\n")
    refused("row 2, column 'exposure': '4.500' may have.*--decimal", path)
    assert read(path, decimal=",")[0].exposure.values.tolist() == [4500, 16250]
    refused("needs a decimal comma, but", save("age;deaths;pop\n0;1,5;40.5\n1;2;30"))


def test_an_unquoted_thousands_comma_is_not_misread(save, refused):
    refused("row 3: has more cells", save("age,deaths,pop\n0,2,900\n1+,3,16,250\n"))


def test_the_format_is_told_by_content(clean, save, same):
    same(clean, save(save(clean, "a.xlsx").read_bytes(), "workbook.csv"))
    same(clean, save(clean.to_csv(index=False), "text.xls"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><p>404", "is a web page"),
        (gzip.compress(b"age", mtime=0)[:-9], "is a damaged"),
        (b"PK\x03\x04" + bytes(90), "is a damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(900), "is a damaged"),
        (np.random.default_rng(0).bytes(4000), "is not a text"),
        (b'age,deaths,pop\n0,1,9\n"1,2,30\n2,3,40', "row 3: a quotation mark"),
        (b"age,deaths,exposure\n", "no data below"),
        (b"age,deaths\n0,1\n", "found deaths but no exposure"),
    ],
)
def test_what_is_not_a_table(save, refused, content, message):
    refused(f"table.csv.*{message}", save(content))


def test_what_is_not_a_file(refused, tmp_path):
    refused("No such file", tmp_path / "absent.csv")
    refused("cannot be read", tmp_path)
    refused("not int", 3)


def test_the_limits_leave_room_for_the_largest_use():
    cells = 3000 * 101 * 2 * 10
    assert min(limits.GRID_CELLS / 9, limits.TABLE_CELLS / 24) > cells
    assert 150 * cells < limits.FILE_BYTES


def test_a_huge_file_is_refused_unread(refused, tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    refused("the limit is 1,024 MiB", path)


def test_a_workbook_that_unpacks_too_far(save, refused, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**22))
    refused("unpacks to 4 MiB", save(packed.getvalue(), "a.xlsx"))


def test_a_stray_cell_in_the_far_corner(refused, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "age", "oops"
    book.save(tmp_path / "a.xlsx")
    refused("spans 1,048,576 rows and 16,384 columns", tmp_path / "a.xlsx")


def test_a_few_rows_that_imply_a_huge_grid(refused):
    i = np.arange(900)
    table = pd.DataFrame({"year": 1500 + i, "region": i, "age": i % 100})
    refused("imply a grid of 900", table.assign(deaths=1, exposure=10))


JUNK = ["", " ", "Total", "NA", "age", "male", "5-Sep", "0-9", "2000", '"', "1,5", "x"]


@pytest.mark.slow
@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([None, "sex", "age", "year"]),
    st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 99), st.sampled_from(JUNK)),
        min_size=1,
        max_size=4,
    ),
)
def test_a_damaged_table_is_read_or_refused(clean, save, read, across, edits):
    table = clean.query("region != 'East'").set_index(["year", "region", "sex", "age"])
    text = (table.unstack(across) if across else table).to_csv()
    rows = [line.split(",") for line in text.splitlines()]
    for i, j, junk in edits:
        row = rows[i % len(rows)]
        row[j % len(row)] = junk
    try:
        data, _ = read(save("\n".join(map(",".join, rows))))
    except ml.InputError as error:
        assert "table.csv" in str(error)
    else:
        assert data.deaths.sum() <= table["deaths"].sum() + 2000 * len(edits)
