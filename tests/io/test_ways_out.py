"""Any table can be read without editing it, and a refusal's advice works."""

import re
import shlex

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
            assert not word.startswith("--") or word in refusal, refusal
        taken += words
    return run(*files, *taken)


def numbered(role, first, years):
    return [
        f"--column '{role} {year}=#{first + 2 * i}'" for i, year in enumerate(years)
    ]


CENSUSES = (1980, 1991, 2000, 2010)
BRAZIL = " ".join(numbered("exposure", 3, CENSUSES) + numbered("deaths", 4, CENSUSES))
# What a user would fill in, where the advice leaves a blank.
STEPS = {
    "crisis_rates.csv": ["--rate-per 1"],
    "new-zealand-deaths.csv": ["--column region=rc13desc"],
    "new-zealand-population.csv": ["--column region=rc13desc"],
    "un_limited_lc_expected_lx.csv": ["--column lx=lx_separate"],
    "un-rates-female.txt": ["--key country_code"],
    "un-rates-male.txt": ["--key country_code"],
    "brazil-states-female.txt": [BRAZIL, "--key UF"],
    "brazil-states-male.txt": [BRAZIL, "--key UF"],
    "brazil-mesoregions-1991-2000.txt": ["--key cod"],
}
# The refusals of files that hold half of a table, or none, and that no option can mend.
HALF = "Give the file of (deaths|exposure) too"
NONE = "If the table is by age|is a web page|holds no data frame"


def check_folder(folder):
    for path in sorted(folder.rglob("*.*")):
        if path.suffix != ".md" and path.name not in SKIPPED:
            last = follow([path], *STEPS.get(path.name, []))
            assert not last or re.search(f"{HALF}|{NONE}", last), last


SKIPPED = set()


@pytest.mark.slow
def test_advice_for_the_cases(cases):
    check_folder(cases)


@pytest.mark.slow
def test_advice_for_the_samples(samples, checks):
    check_folder(samples)
    check_folder(checks)
    files = sorted(samples.glob("publishers/new-zealand-*"))
    assert not follow(files, "--column region=rc13desc")
