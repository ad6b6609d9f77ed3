from pathlib import Path

import pandas as pd
import pytest

import mortlib as ml
from tests.helpers.hidden_deaths import country

RUN = "--seed 1 --chains 2 --draws 50 --out f.nc"


@pytest.mark.slow
def test_files_in_and_corrected_life_expectancies_out(mortlib):
    data, evidence, truth = country(3, regions=4)
    ml.write(data, "census.csv")
    evidence = evidence.replace({"female": "Women", "male": "男"}).rename(
        columns=str.title
    )
    evidence.to_csv("evidence.csv", index=False, sep=";", decimal=",")
    mortlib(
        f"fit underreporting census.csv --evidence evidence.csv {RUN} --expectancy "
        "e.csv"
    )
    found = pd.read_csv("e.csv", index_col=["year", "region", "sex"])
    assert list(found) == ["ex", "ex_lower", "ex_upper"]
    assert (found["ex"] - ml.life_table(truth).life_expectancy()["ex"]).abs().mean() < 1
    mortlib("forecast f.nc --to 2022 --draws 4")


def test_a_bad_row_of_evidence_is_named_by_its_line(mortlib):
    ml.write(country(3, regions=2)[0], "census.csv")
    Path("e.csv").write_text("measure,year,value,sd\ne0,2010,72,1\n\nq0,2010,13.1,1\n")
    result = mortlib(f"fit underreporting census.csv --evidence e.csv {RUN}", status=2)
    assert "e.csv, row 4: q0 cannot be 13.1" in result.stderr
    assert not Path("f.nc").exists()


def test_the_nations_evidence_is_not_applied_to_selected_regions(mortlib):
    data, evidence, _ = country(3, regions=3)
    ml.write(data, "census.csv")
    evidence.to_csv("e.csv", index=False)
    command = (
        f"fit underreporting census.csv --evidence e.csv --select region=R0,R1 {RUN}"
    )
    assert (
        "e.csv, row 2: this is for the total over region"
        in mortlib(command, status=2).stderr
    )
