import datetime
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mortlib.core.keys import MEASURES
from mortlib.core.provinces import provinces
from mortlib.io.parsing.age_labels import Age, DateAge, parse_age
from mortlib.io.parsing.headings import parse_heading, parse_key, parse_title
from mortlib.io.parsing.key_labels import TOTAL, parse_region, parse_sex, parse_year
from mortlib.io.parsing.numbers import parse_number
from mortlib.io.parsing.roles import FUNCTIONS

OPEN = math.inf
AGES = {
    Age(5): [
        "5",
        5,
        5.0,
        "5.0",
        "５",
        "5岁",
        "Y5",
        "age 5",
        "X5",
        "5 years",
        "5.0E+00",
    ],
    Age(0): ["0岁", "0     岁", 0],
    Age(0, 1): ["<1", "under 1", "Y_LT1", "Under 1 year", "[0,1)", "不满1岁"],
    Age(1, 5): ["1 - 4", "1–4", "1 to 4", "1-4岁", "01-04", "[1,5)", "'1-4", '="1-4"'],
    Age(80, OPEN): ["80 +", "80+ years", "≥80", "80 and over", "Y_GE80", "80 plus"],
    Age(100, OPEN): [
        "100岁及以上",
        "100岁及100岁以上",
        "100岁以上",
        "100 years or older",
    ],
    None: ["-5", "2.5", "9-5", "999", ">850", "adult", "", "85岁及100岁以上", True],
}


@pytest.mark.parametrize("expected", AGES)
def test_age_labels(expected):
    assert {label: parse_age(label) for label in AGES[expected]} == dict.fromkeys(
        AGES[expected], expected
    )


@pytest.mark.parametrize(
    ("label", "year"),
    [
        ("2010年", 2010),
        (1980.671, 1980.671),
        ("2,010", 2010),
        ("1950-1954", 1952),
        ("2009.11.1-2010.10.31", 2010),
        (datetime.date(2010, 7, 1), 2010),
        ("20100", None),
        ("201", None),
        ("1959+", None),
    ],
)
def test_year_labels(label, year):
    assert parse_year(label) == year


def test_sexes_and_no_guess_at_codes():
    labels = ["Female", " F.", "女性", "ＭＡＬＥ", "Men", "Both sexes", "合计", 1, "2"]
    expected = [*["female"] * 3, "male", "male", TOTAL, TOTAL, None, None]
    assert [parse_sex(label) for label in labels] == expected


def test_only_provinces_are_renamed():
    for name, chinese in provinces()["chinese"].items():
        for label in (name.upper(), "  ".join(chinese), f"{name} Province"):
            assert parse_region(label) == name
    assert parse_region("新疆维吾尔自治区") == "Xinjiang"
    for label in ("吉林市", "河北区", "NA", "007", "north  end", "<b>x</b>"):
        assert parse_region(label) == label


@pytest.mark.parametrize(
    ("heading", "meaning"),
    [
        ("Number of deaths", {"measure": "deaths"}),
        ("死亡人口-男", {"measure": "deaths", "sex": "male"}),
        ("PopFemale", {"measure": "exposure", "sex": "female"}),
        ("person-years", {"measure": "exposure"}),
        ("deaths2010", {"measure": "deaths", "year": 2010}),
        ("Deaths per 100,000", {"measure": "rate", "per": 1e5}),
        ("死亡率(‰)", {"measure": "rate", "per": 1e3}),
        ("Population ('000)", {"measure": "exposure", "unit": 1e3}),
        ("人口(万人)", {"measure": "exposure", "unit": 1e4}),
        ("1-4岁-女", {"age": Age(1, 5), "sex": "female"}),
        ("deaths (%)", None),
        ("log rate", None),
        ("birth rate", None),
        ("infant deaths", None),
        ("qx", {"measure": "qx"}),
    ],
)
def test_headings(heading, meaning):
    assert parse_heading(heading) == meaning


PIECES = "0 1 5 9 14 85 100 2010 45421 - + < . , / ( ) [ ' % ‰ e 岁 年 月 日 及以上 ² ٣"
PIECES += " Sep oct to per age years deaths pop male 男 total 000 k thousand 万人"
NEARLY = st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=7).map("".join)
CELLS = NEARLY | st.text(max_size=30) | st.floats() | st.integers() | st.datetimes()


@pytest.mark.slow
@settings(max_examples=1000)
@given(CELLS)
def test_any_cell_is_read_soundly_or_not_at_all(cell):
    age = parse_age(cell)
    for group in age.candidates if isinstance(age, DateAge) else filter(None, [age]):
        assert 0 <= group.start < group.end
    assert parse_year(cell) is None or 1500 <= parse_year(cell) <= 2500
    assert parse_sex(cell) is None or str(parse_sex(cell)).isalpha()
    assert parse_key(cell) is None or not parse_number(cell)
    for meaning in (parse_heading(cell) or {}, parse_title(str(cell))):
        assert meaning.get("per", 1) >= 1
        assert meaning.get("measure", "rate") in (*MEASURES, *FUNCTIONS)


PAD = st.sampled_from(["", " ", "  ", "\u00a0", "\u3000"])


@given(
    st.integers(0, 100),
    st.integers(1, 20),
    st.sampled_from(["-", "–", "—", "~", "to", "至", "－"]),
    st.sampled_from(["", "岁", "years", "YRS", "周岁"]),
    PAD,
)
def test_a_range_survives_any_spelling(start, span, dash, unit, pad):
    label = pad.join(["", str(start), dash, str(start + span), unit, ""])
    assert parse_age(label) == Age(start, start + span + 1)


@given(
    st.permutations(["{measure}", "{sex}", "{year}"]),
    st.sampled_from([("deaths", "deaths"), ("population", "exposure"), ("mx", "rate")]),
    st.sampled_from(["female", "male"]),
    st.integers(1900, 2100),
    st.sampled_from([" ", "_", ", ", " - "]),
    st.sampled_from([str.lower, str.upper, str.title]),
)
def test_a_heading_survives_any_order_and_case(order, measure, sex, year, joint, case):
    heading = case(joint.join(order).format(measure=measure[0], sex=sex, year=year))
    assert parse_heading(heading) == {"measure": measure[1], "sex": sex, "year": year}


@given(
    st.integers(0, 10**12),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", ".")]),
)
def test_a_number_survives_any_marks(hundredths, marks):
    thousands, decimal = marks
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", "".join(marks)))
    assert parse_number(text) == {decimal: hundredths / 100}, thousands
