"""The build shows real outputs or fails, and the chapters' tests can fail."""

import re
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import pytest

from mortlib import __version__
from tests.helpers.host import cache, server  # noqa: F401
from tools import lab, repository
from tools.assembly import WITHHELD_NOTE, assemble, files_at_hand
from tools.build_book import render
from tools.downloads import described
from tools.outputs import Outputs
from tools.pages import ROOT, BuildError
from tools.running import library_state, run_page

FILE = "china-gdp.csv"
RESULTS = """
import matplotlib.pyplot as plt
import pandas as pd
book.say(gap=f"{2 / 3:.2f}*")
book.publish("summary.csv", pd.DataFrame({"ex": [80.36]}))
book.publish("cells.csv", pd.DataFrame({"deaths": [98765]}), reveals_source=True)
plt.plot([1, 2])
plt.show()
"""
PROSE = """It is {glue:text}`gap`. See {download}`one <downloads/summary.csv>` and
{download}`two <downloads/cells.csv>`."""


def python(small, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=small.root, capture_output=True, text=True)


def built(small):
    html = small.build / "html"
    downloads = {path.name for path in html.glob("_downloads/*/*")}
    return (html / "book/chapter.html").read_text(encoding="utf-8"), downloads


@pytest.mark.slow
def test_the_same_results_are_shown_with_the_files_and_without(small):
    small.write(RESULTS, prose=PROSE, needs=[FILE])
    assemble(small.root, small.build, {FILE})
    assert render(small.root, small.build) == 0
    page, downloads = built(small)
    assert "It is 0.67*." in page
    assert "from-saved" not in page
    assert downloads == {"summary.csv", "cells.csv"}
    saved = small.saved()
    assert not any(b"98765" in content for content, _ in saved.values())

    shutil.rmtree(small.build)
    assemble(small.root, small.build, {FILE})
    assert small.saved() == saved

    shutil.rmtree(small.build)
    small.write(RESULTS, prose=f"New words. {PROSE}", needs=[FILE])
    main = "from jupyter_book.cli.main import main; main()"
    done = python(small, "-c", main, "build", ".", "--warningiserror")
    assert done.returncode == 0, done.stderr
    page, downloads = built(small)
    for shown in ("New words. It is 0.67*.", "_images/", "from-saved", WITHHELD_NOTE):
        assert shown in page
    assert downloads == {"summary.csv"}
    assert small.saved() == saved


@pytest.mark.slow
@pytest.mark.parametrize("address", ["", "https://github.com/owner/name"])
def test_one_setting_turns_on_the_buttons_and_the_install_cell(
    small, monkeypatch, address
):
    monkeypatch.setenv("MORTLIB_REPOSITORY", address)
    small.write()
    assemble(small.root, small.build, set())
    assert render(small.root, small.build) == 0
    links = re.findall(r'href="(https://[^"]*github[^"]*)"', built(small)[0])
    path = "_sources/book/chapter.ipynb"
    notebook = nbformat.read(small.build / "html" / path, as_version=4)
    installs = [cell.source for cell in notebook.cells if "%pip" in cell.source]
    if not address:
        assert links == installs == []
        return
    assert set(links) == {
        f"https://colab.research.google.com/github/owner/name/blob/gh-pages/{path}",
        address,
        f"{address}/blob/main/book/chapter.md?plain=1",
    }
    (install,) = installs
    assert f'"mortlib @ git+{address}"' in install


def test_a_repository_address_is_checked(monkeypatch):
    monkeypatch.setenv("MORTLIB_REPOSITORY", "https://me:token@github.com/owner/name")
    with pytest.raises(BuildError, match="must have the form"):
        repository.address()


@pytest.mark.slow
def test_any_page_offers_a_described_table_in_both_forms_without_the_files(small):
    code = """
import pandas as pd
table = pd.DataFrame({"region": ["NA", "Tibet"], "ex": [80.36, None]})
book.publish("e.csv", table)
book.describe("e.csv", "Guessed, twice", {"ex": "In years"})
"""
    small.write(code, needs=[FILE])
    assemble(small.root, small.build, {FILE})
    assert set(small.saved()) == {"e.csv", "outputs.json"}  # no workbook
    shutil.rmtree(small.build)

    book, contents = small.root / "book", small.root / "_toc.yml"
    small.write(
        prose="{download}`a <downloads/e.csv>` {download}`b <downloads/e.xlsx>`"
    )
    (book / "chapter.md").rename(book / "other.md")
    small.write(code, needs=[FILE])
    contents.write_text(contents.read_text() + "      - {file: book/other}\n")
    assemble(small.root, small.build, set(), only="other")

    page = nbformat.read(small.build / "notebooks/other.ipynb", as_version=4)
    text, workbook = (book / p for p in re.findall("<(.*?)>", page.cells[0].source))
    version = f"mortlib {__version__}"
    assert text.read_text().splitlines() == [
        "region,ex,method,version",
        f'NA,80.36,"Guessed, twice",{version}',
        f'Tibet,,"Guessed, twice",{version}',
    ]
    sheets = pd.read_excel(
        workbook, None, header=None, na_filter=False, engine="calamine"
    )
    assert {name: sheet.to_numpy().tolist() for name, sheet in sheets.items()} == {
        "Table": [["region", "ex"], ["NA", 80.36], ["Tibet", ""]],
        "About": [
            ["Method", "Guessed, twice"],
            ["Version", version],
            ["ex", "In years"],
        ],
    }


def test_the_life_tables_on_offer_are_those_that_ship(tmp_path):
    name = "corrected-life-tables.csv"
    offered = pd.read_csv(described(name, [ROOT / "book/outputs/pensions"], tmp_path))
    shipped = pd.read_csv(ROOT / "data/china-life-tables.csv").drop(columns="ex_se")
    pd.testing.assert_frame_equal(offered[list(shipped)], shipped, rtol=1e-4)
    beijing = offered.query("region == 'Beijing' and year == 2000").groupby("age")
    assert set(offered["sex"]) == {"female", "male", "total"}
    assert set(beijing["region_zh"].first()) == {"北京"}
    assert list(beijing["warning"].first().dropna().index) == [
        0,
        1,
        *range(5, 45, 5),
        90,
    ]


@pytest.mark.slow
def test_changed_code_needs_the_files_and_then_replaces_all_that_was_saved(small):
    small.write(RESULTS, needs=[FILE])
    assemble(small.root, small.build, {FILE})
    small.write("print(1)", needs=[FILE])
    for at_hand, run in [({"china-income.csv"}, True), ({FILE}, False)]:
        with pytest.raises(BuildError, match="no saved outputs for its present code"):
            assemble(small.root, small.build, at_hand, run=run)
    assemble(small.root, small.build, {FILE})
    assert list(small.saved()) == ["outputs.json"]


@pytest.mark.slow
def test_a_run_is_reused_only_while_code_and_library_stand_still(small):
    def run(code, state, prose=""):
        outputs = run_page(small.write(code, prose=prose), small.build, state)
        return outputs.record()["cells"][-1]["outputs"]

    code = "import uuid; print(uuid.uuid4())"
    first = run(code, "a")
    assert run(code, "a", prose="New words.") == first
    second = run(code, "b")
    assert second != first
    assert run(f"{code}  # edited", "b") != second


@pytest.mark.slow
def test_the_state_follows_the_library_the_shipped_data_and_the_source_files(tmp_path):
    states = [library_state(tmp_path, []), library_state(tmp_path, ["census.xlsx"])]
    for name in ("mortlib/kernels/a.py", "data/printed/table.csv"):
        (tmp_path / name).parent.mkdir(parents=True)
        for content in ("1", "2"):
            (tmp_path / name).write_text(content)
            states.append(library_state(tmp_path, []))
    assert len(set(states)) == 6
    assert library_state(tmp_path, []) == states[-1]


@pytest.mark.slow
def test_a_failing_cell_fails_the_build_and_saves_nothing(small):
    small.write("1 / 0")
    with pytest.raises(BuildError, match="ZeroDivisionError"):
        assemble(small.root, small.build, set())
    assert small.saved() == {}


@pytest.mark.slow
def test_an_unknown_number_or_download_fails_the_build(small, capfd):
    small.write(prose="{glue:text}`absent`, {download}`x <downloads/lost.csv>`")
    assemble(small.root, small.build, set())
    assert render(small.root, small.build) != 0
    assert not (small.build / "html").exists()
    warnings = capfd.readouterr().err
    assert "absent" in warnings
    assert "lost.csv" in warnings


def test_failed_downloads_do_not_stop_the_build(server, cache, capsys):  # noqa: F811
    assert files_at_hand(download=True) == {"good.csv"}
    assert "HTTP status 404" in capsys.readouterr().out
    (cache / "good.csv").write_text("edited")
    with pytest.raises(BuildError, match="wrong hash"):
        files_at_hand(download=False)


@pytest.mark.slow
@pytest.mark.parametrize("needs", [[], [FILE]], ids=["real", "stand-in"])
def test_nbval_compares_with_the_files_and_only_runs_without(small, monkeypatch, needs):
    """The environment stands for a change to the library: the code stays the same."""
    page = small.write(
        "import os\nn = int(os.environ['NUMBER'])\nprint(n)",
        "book.say(n=n)",
        "import pandas as pd\nbook.publish('a.csv', pd.DataFrame({'n': [n]}))",
        "import matplotlib.pyplot as plt\nplt.plot([0, n, 3])\nplt.show()",
        needs=needs,
    )
    monkeypatch.setenv("NUMBER", "1")
    run_page(page, small.build, "").copy_to(page.saved)

    def nbval(number):
        monkeypatch.setenv("NUMBER", number)
        return python(small, "-m", "pytest", "--nbval", "book", "--rootdir", ".").stdout

    if needs:
        assert "6 passed" in nbval("2")
        assert "ValueError" in nbval("x")
    else:
        assert "6 passed" in nbval("1")
        report = nbval("2")
        assert report.count("Cell outputs differ") >= 2
        for place in ("cell 1", "cell 2", "downloads/a.csv", ".png"):
            assert f"{place} differs" in report


@pytest.mark.slow
def test_lab_gets_numbers_and_plain_markdown_and_keeps_a_readers_changes(small):
    prose = (
        "It is {glue:text}`gap` by {eq}`eq-a` {cite:p}`banister2004`; see "
        "{doc}`reference/datasets`.\n\n```{math}\n:label: eq-a\nx = 1\n```\n\n"
        "```{warning}\nCall {func}`~mortlib.read`.\n```"
    )
    page = small.write("book.say(gap=0.5)", prose=prose)
    run_page(page, small.build, "").copy_to(page.saved)
    assert Outputs(page.saved).belong_to(page)
    path = small.root / "notebooks/chapter.ipynb"

    def copy():
        lab.write_copies(small.root, path.parent)
        return nbformat.read(path, as_version=4)

    assert copy().cells[0].source == (
        "# A chapter\n\nIt is 0.5 by (1) (Banister and Hill, 2004); see *The files*."
        "\n\n$$\nx = 1\n\\tag*{(1)}\n$$\n\n> **Warning**\n>\n> Call `read`."
    )
    small.write("book.say(gap=0.5)", prose="Reworded.")
    notebook = copy()
    assert "Reworded." in notebook.cells[0].source
    notebook.cells[-1].source = "mine = 1"
    nbformat.write(notebook, path)
    assert copy().cells[-1].source == "mine = 1"
