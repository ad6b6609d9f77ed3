"""Any table can be read without editing it, and a refusal's advice works."""

import re
import shlex
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

from mortlib.cli import main

BODY = "0-49;10;1000\n50+;40;2000\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (";;\nA;B;B\n" + BODY, {"columns": {"age": "#1", "deaths": "#2", "pop": "#3"}}),
        ("age;deaths;deaths;pop\n0-49;10;7;1000\n50+;40;7;2000\n", {"ignore": "#3"}),
        ("age;rate;x\n\nage;deaths;pop\n" + BODY, {"header": 3}),
        ("\n" * 150 + "age;deaths;pop\n" + BODY, {"header": 151}),
        ("age;deaths;pop\n" + BODY + BODY, {"cells": "1:3"}),
        ("age;deaths;pop\n0;1;1\n" + BODY, {"header": 1, "cells": "A3:C4"}),
        ("age;deaths;pop;age\n" + BODY, {"cells": "A:C"}),
        ("age;Tote;pop\njung;10;1000\nalt;40;2000\n",
         {"labels": {"jung": "0-49", "alt": "50+", "Tote": "deaths"}}),
    ],
)  # fmt: skip
def test_options_that_choose_cells_and_meanings(read, save, text, options):
    np.testing.assert_allclose(read(save(text), **options)[0].rates, [0.01, 0.02])


def test_a_label_changes_no_number_and_no_other_key(read, save):
    path = save("region,age,deaths,pop\n1,0,1,100\n1,1,1,50\n")
    data, _ = read(path, labels={1: "1-4"})
    assert data.widths.tolist() == [1, 4]
    assert data.deaths.sel(region="1").values.tolist() == [1, 1]


def test_bad_choices_are_refused_and_rows_keep_their_numbers(refused, save):
    path = save("title\n\nage;deaths;pop\n" + BODY + "60+;many;1\n")
    refused("row 6, column 'deaths'", path, header=3)
    refused("a range such as", path, cells="B5")
    refused("counting from 1", path, header=0)
    refused("no rows of data", path, header=60)
    refused("no heading '#9'", path, cells="1:5", ignore="#9")
    refused("no label 'typo'", path, cells="1:5", labels={"typo": "male"})


def run(*words):
    result = CliRunner().invoke(main, ["read", *map(str, words)])
    assert result.exit_code in (0, 2), result.exception
    return result.stderr.rpartition("Error")[2] if result.exit_code else ""


def follow(files, *steps):
    """Take each step only if the refusal before it named its options; then read."""
    taken = []
    for step in steps:
        refusal, words = run(*files, *taken), shlex.split(step)
        assert refusal, f"{step} was not needed"
        for word in words:
            assert not word.startswith("--") or word in refusal, (word, refusal)
        taken += words
    return run(*files, *taken)


def numbered(role, first, years):
    return [
        f"--column '{role} {year}=#{first + 2 * i}'" for i, year in enumerate(years)
    ]


CENSUSES = (1980, 1991, 2000, 2010)
BRAZIL = " ".join(numbered("exposure", 4, CENSUSES) + numbered("deaths", 5, CENSUSES))
AUSTRIA = "european_mortality_data M UNI AT"
SURVEYS = " ".join(
    f"--column '{place} {sex} rate per 1000=#{3 + 2 * i}'"
    for i, (place, sex) in enumerate(
        product(["city", "town", "rural"], ["male", "female"])
    )
)
# What a user would fill in, where the advice leaves a blank.
STEPS = {
    "crisis_rates.csv": ["--rate-per 1"],
    "new-zealand-deaths.csv": ["--column region=rc13desc"],
    "new-zealand-population.csv": ["--column region=rc13desc"],
    "un-rates-female.txt": ["--column region=country_code"],
    "un-rates-male.txt": ["--column region=country_code"],
    "china-census-2000-2020.xlsx": ["--holds deaths", "--sheet 5", "--key type"],
    "regions-europe.rda": ["--holds deaths", f"--sheet '{AUSTRIA} dtx'"],
    "china-surveys-2001-2005.xls": ["--ignore #14", SURVEYS, "--cells 1:93"],
    "who-life-expectancy.csv": ["--header 1"],
    "who-healthy-life-expectancy.csv": ["--header 1"],
    "brazil-states-female.txt": [f"--column region=#2 --column age=#3 {BRAZIL}"],
    "brazil-states-male.txt": [f"--column region=#2 --column age=#3 {BRAZIL}"],
    "brazil-mesoregions-1991-2000.txt": ["--key cod"],
}
# The refusals of files that hold half of a table, or none, and that no option can mend.
HALF = "Give the file of (deaths|exposure) too"
NONE = "If the table is by age|is a web page|holds no data frame"
# Two take half a minute to open, and the third has ages but no mortality.
SKIPPED = {"regions-australia.rda", "regions-russia.rda", "gbd-2010-hale.csv"}


def check_folder(folder):
    stuck = []
    for path in sorted(folder.rglob("*.*")):
        if path.suffix != ".md" and path.name not in SKIPPED:
            last = follow([path], *STEPS.get(path.name, []))
            stuck += [last] if last and not re.search(f"{HALF}|{NONE}", last) else []
    assert not stuck, "".join(stuck)


@pytest.mark.slow
def test_advice_for_the_cases(cases):
    check_folder(cases)


@pytest.mark.slow
def test_advice_for_the_samples(samples, checks):
    check_folder(samples)
    check_folder(checks)
    files = sorted(samples.glob("publishers/new-zealand-*"))
    assert not follow(files, "--column region=rc13desc")


@pytest.mark.slow
def test_advice_for_the_source_files(real_data):
    check_folder(real_data)
    sheets = (f"--sheet={AUSTRIA} {name}" for name in ("dtx", "etx"))
    files = [real_data / "regions-europe.rda"] * 2
    assert not run(*files, *sheets, "--holds=deaths", "--holds=exposure")
