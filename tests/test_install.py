"""Install mortlib as users would, and use it away from the checkout.

uv makes the environments, from the Pythons that are on this machine.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortlib as ml
from mortlib.models import registry
from tests.helpers.counties import borders, counties
from tests.helpers.installed import FITS

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"(?m)^mortlib .*", README)
(PYTHON,) = re.findall(r"(?s)```python\n(.*?)```", README)
UV = (sys.executable, "-m", "uv")
# Which Python, how to choose the dependencies, and the settings.
INSTALLS = {
    "newest": (-1, "highest", {}),
    "oldest": (0, "lowest-direct", {}),
    "stock numba": (-1, "highest", {"MORTLIB_QUICK_COMPILER": "0"}),
}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (os.environ.get("CI") or os.environ.get("MORTLIB_TEST_INSTALL")),
        reason="takes minutes and needs a package index: set MORTLIB_TEST_INSTALL=1",
    ),
]


def run(*words, cwd=None, **settings):
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("MORTLIB_", "NUMBA_", "PYTHONPATH", "VIRTUAL_ENV"))
    }
    environment |= {"MORTLIB_OFFLINE": "1", "UV_PYTHON_DOWNLOADS": "never", **settings}
    done = subprocess.run(
        words, cwd=cwd, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, f"{words}\n{done.stdout[-2000:]}\n{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def pythons():
    """The released versions of CPython here that mortlib admits, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    path = os.pathsep.join(
        [*map(str, pyenv.glob("versions/*/bin")), os.environ["PATH"]]
    )
    listing = ("python", "list", "--only-installed", "--output-format=json")
    found = {
        tuple(map(int, python["version"].split("."))): python["path"]
        for python in json.loads(run(*UV, *listing, cwd=ROOT, PATH=path))
        if (python["implementation"], python["variant"]) == ("cpython", "default")
        and re.fullmatch(r"[\d.]+", python["version"])
        and "shims" not in Path(python["path"]).parts  # they run only pyenv's choice
    }
    return [ROOT / found[version] for version in sorted(found) if version >= (3, 11)]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so that both are tested."""
    folder = tmp_path_factory.mktemp("dist")
    run(*UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def install(folder, python, package, resolution="highest"):
    """Return the folder of programs in a new environment that has the package."""
    run(*UV, "venv", "--python", python, folder / "venv")
    uv_pip = (*UV, "pip", "install", "--python", folder / "venv")
    if resolution != "highest":  # uv takes a wheel's own dependencies as indirect
        floors = ("-r", ROOT / "pyproject.toml", "--only-binary=:all:")
        run(*uv_pip, "--resolution", resolution, *floors)
    run(*uv_pip, package)
    return folder / "venv" / ("Scripts" if os.name == "nt" else "bin")


def python_in(folder):
    return next(folder.glob("venv/*/python" + ".exe" * (os.name == "nt")))


def follow_the_readme(scripts, folder, **settings):
    assert len(COMMANDS) >= 4
    for command in COMMANDS:
        program, *words = shlex.split(command, comments=True)
        run(scripts / program, *words, cwd=folder, **settings)
    shown = run(scripts / "python", "-c", PYTHON, cwd=folder, **settings)
    assert "value_upper" in shown
    forecast = pd.read_excel(folder / "forecast.xlsx", engine="calamine")
    for table in (pd.read_csv(folder / "tables.csv"), forecast):
        assert table.query("age == 0")["ex"].between(70, 95).all()
    assert forecast["year"].max() == 2040
    assert (folder / "forecast.png").stat().st_size


@pytest.fixture(scope="module")
def used(tmp_path_factory, pythons, wheel):
    """Return a function that gives the folder in which an installation was used."""
    folders = {}

    def use(name):
        if name not in folders:
            folders[name] = None
            folder = tmp_path_factory.mktemp("install")
            python, resolution, settings = INSTALLS[name]
            scripts = install(folder, pythons[python], wheel, resolution)
            follow_the_readme(scripts, folder, **settings)
            counts = counties(years=[1995, 2000, 2005, 2010])
            counts.to_csv(folder / "counts.csv", index=False)
            counts.to_excel(folder / "counts.xlsx", index=False)
            borders().to_csv(folder / "borders.csv", index=False)
            (folder / "evidence.csv").write_text("measure,year,value,sd\ne0,2010,72,1")
            script = shutil.copy(ROOT / "tests/helpers/installed.py", folder)
            run(scripts / "python", script, ROOT / "tests/data", cwd=folder, **settings)
            folders[name] = folder
        assert folders[name], "this installation failed in an earlier test"
        return folders[name]

    return use


@pytest.mark.parametrize("name", INSTALLS)
def test_the_wheel_runs_the_readme_and_every_model(name, used):
    assert set(FITS) == set(registry.MODELS)
    for model in set(FITS) - {"spatial"}:
        table = pd.read_csv(used(name) / f"{model}.csv")
        rates = table.query("age == 60")["mx"]
        assert len(rates) and rates.between(0.004, 0.04).all(), model


@pytest.mark.parametrize("name", ["oldest", "stock numba"])
def test_every_installation_gives_the_same_posteriors(name, used):
    paths = sorted(used("newest").glob("*.posterior.csv"))
    assert len(paths) == 4
    for path in paths:
        one, other = pd.read_csv(path), pd.read_csv(used(name) / path.name)
        error = np.sqrt(sum(t["sd"] ** 2 / t["ess_bulk"] for t in (one, other)))
        assert (abs(one["mean"] - other["mean"]) <= 6 * error + 1e-9).all(), path.name


@pytest.mark.parametrize("name", INSTALLS)
def test_a_seed_gives_the_same_bits_from_the_cache_as_freshly_compiled(name, used):
    folder, settings = used(name), INSTALLS[name][2]
    run(python_in(folder), "installed.py", "--again", cwd=folder, **settings)


def test_cache_paths_leave_room_within_windows_limit(used):
    """Of 260 characters, leave 110 for the environment and 25 for a suffix."""
    for name in INSTALLS:
        (package,) = used(name).glob("venv/**/site-packages/mortlib")
        cached = [path.relative_to(package.parent) for path in package.rglob("*.nbc")]
        assert max(len(str(path)) for path in cached) <= 260 - 110 - 25


def test_mypy_knows_the_type_of_every_public_name(used):
    folder = used("newest")
    names = [*ml.__all__, *(f"datasets.{name}" for name in ml.datasets.__all__)]
    lines = [PYTHON, *(f"reveal_type(ml.{name})" for name in names)]
    lines += ["reveal_type(forecast)", "ml.misspelt  # type: ignore[attr-defined]"]
    (folder / "typed.py").write_text("\n".join(lines))
    python = python_in(folder)
    mypy = (sys.executable, "-m", "mypy", "--warn-unused-ignores")
    said = run(*mypy, "--python-executable", python, "typed.py", cwd=folder)
    types = re.findall('Revealed type is "(.*)"', said)
    assert len(types) == len(names) + 1
    assert "Any" not in types
    assert types[-1].endswith(".Forecast")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_address_runs_the_readme(pythons, tmp_path):
    follow_the_readme(install(tmp_path, pythons[-1], f"git+{ROOT.as_uri()}"), tmp_path)
