"""Set up, build, test and benchmark mortlib. Needs only Python 3.11 or later.

python run.py book    build the book into _build/html
python run.py test    run every check
python run.py check   run the linters and the quick tests
python run.py lab     open the chapters as notebooks
python run.py bench   time the library beside its peers
python run.py tables  remake China's corrected life tables
"""

import hashlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BUILD = ROOT / "_build"
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
STAMP = VENV / "installed.txt"
UNFINISHED = "unfinished"
# A pin with no wheel for this machine should fail at once, not start a compiler.
PINS = ("--only-binary=:all:", "-r", "requirements.txt", "-e", ".")
RANGES = ("--prefer-binary", "-e", ".[book,test]")
PYTEST = ("-m", "pytest", "-q", "-n", "2", "--dist", "loadfile")
HAS_SOURCE_FILES = """
from mortlib.datasets import status
assert set(status()["status"]) != {"missing"}
"""


def succeeds(*arguments: str, quiet: bool = False) -> bool:
    """Run the project's Python, and return whether all went well."""
    if not quiet:
        print("+ python", *arguments, flush=True)
    command = [str(SCRIPTS / "python"), *arguments]
    try:
        return not subprocess.run(command, cwd=ROOT, capture_output=quiet).returncode
    except OSError:  # the Python that made .venv has been removed
        return False


def python(*arguments: object, **environment: str) -> None:
    """Run the project's Python, and stop if it fails."""
    words = [str(argument) for argument in arguments]
    print("+ python", *words, flush=True)
    status = subprocess.call(
        [str(SCRIPTS / "python"), *words], cwd=ROOT, env=os.environ | environment
    )
    if status:
        sys.exit(status)


def make_venv() -> None:
    """Replace .venv with an empty one, marked as unfinished."""
    if not all(map(importlib.util.find_spec, ("venv", "ensurepip"))):
        package = "python{}.{}-venv".format(*sys.version_info)
        sys.exit(
            "This Python cannot make a virtual environment. On Debian or Ubuntu, run "
            f"`sudo apt install {package}` and try again."
        )
    import venv

    try:
        venv.create(VENV, clear=True, with_pip=True, symlinks=os.name != "nt")
        STAMP.write_text(UNFINISHED, encoding="utf-8")
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"{VENV} could not be made: {error}")


def install() -> bool:
    """Install the tested versions or else the ranges, and return whether they work."""
    pip = ("-m", "pip", "install", "-q")
    if not succeeds(*pip, *PINS):
        print(
            "The tested versions in requirements.txt cannot be installed here. "
            "Falling back on the ranges in pyproject.toml.",
            flush=True,
        )
        if not succeeds(*pip, *RANGES):
            return False
    return succeeds("-c", "import jupyter_book, mortlib.datasets, numba, pytest")


def set_up() -> None:
    """Make .venv, repair it, or bring it up to date."""
    lists = [ROOT / "requirements.txt", ROOT / "pyproject.toml"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in lists)).hexdigest()
    wanted = f"{ROOT} {digest[:16]}"
    stamp = STAMP.read_text(encoding="utf-8") if STAMP.exists() else ""
    usable = stamp != UNFINISHED and succeeds("-c", "import pip", quiet=True)
    if usable and stamp == wanted:
        return
    if not (usable and install()):
        if usable and stamp:  # it worked before, so a lost network must not destroy it
            sys.exit(
                ".venv could not be brought up to date; the cause is above. "
                "Check the network, or delete .venv, and try again."
            )
        print(f"Making .venv{' afresh' * VENV.exists()}. This takes a few minutes.")
        make_venv()
        if not install():
            shutil.rmtree(VENV, ignore_errors=True)
            sys.exit(
                "The packages could not be installed; the cause is above. Check the "
                "network, and that numba supports this version of Python."
            )
    STAMP.write_text(wanted, encoding="utf-8")


def one_blas_thread() -> None:
    """Stop BLAS competing with the chains and with other tests."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"


def book(*arguments: str) -> None:
    """Build the book."""
    python("-m", "tools.build_book", *arguments)


def lint() -> None:
    """Check the style, the types and the order of imports."""
    python("-m", "ruff", "check", ".")
    python("-m", "ruff", "format", "--check", ".")
    python("-m", "mypy")
    python("-c", "from importlinter.cli import lint_imports_command as main; main()")


def check(*arguments: str) -> None:
    """Run the linters, and the tests that are quick and need no real data."""
    one_blas_thread()
    lint()
    python(*PYTEST, "-m", "not slow and not real_data", *arguments, MORTLIB_OFFLINE="1")


def test(*arguments: str) -> None:
    """Run every check, or with arguments only pytest. Nothing is downloaded."""
    one_blas_thread()
    os.environ["MORTLIB_OFFLINE"] = "1"
    if arguments:
        python("-m", "pytest", *arguments)
        return
    lint()
    chapters = (*PYTEST, "--nbval", "book")
    build = BUILD / "test"
    book("--no-run", "--to", str(build))
    notebooks = sorted((build / "notebooks").glob("*.ipynb"))
    python("-m", "ruff", "check", *(path.relative_to(ROOT) for path in notebooks))
    python(*PYTEST, MORTLIB_BUILT=str(build))
    with tempfile.TemporaryDirectory() as no_files:  # so they run on the stand-in
        python(*chapters, MORTLIB_DATA=no_files)
    if succeeds("-c", HAS_SOURCE_FILES, quiet=True):
        python(*chapters)
    else:
        print("With no source files, the saved numbers could not be computed again.")


def lab(*arguments: str) -> None:
    """Open copies of the chapters in JupyterLab, with their outputs and numbers."""
    python("-m", "tools.lab", ROOT / "notebooks")
    # For authors, the Markdown files in book/ open as notebooks too.
    settings = BUILD / "lab-settings"
    viewers = settings / "@jupyterlab/docmanager-extension/plugin.jupyterlab-settings"
    viewers.parent.mkdir(parents=True, exist_ok=True)
    kinds = dict.fromkeys(["markdown", "myst"], "Jupytext Notebook")
    viewers.write_text(json.dumps({"defaultViewers": kinds}), encoding="utf-8")
    python(
        "-m",
        "jupyterlab",
        "--LabApp.default_url=/lab/tree/notebooks/data.ipynb",
        *arguments,
        JUPYTERLAB_SETTINGS_DIR=str(settings),
    )


def bench(*arguments: str) -> None:
    """Run the benchmarks."""
    python("-m", "tests.benchmarks", *arguments)


def tables(*arguments: str) -> None:
    """Remake the corrected life tables that ship."""
    one_blas_thread()
    python("-m", "tools.china_life_tables", *arguments)


def main() -> None:
    """Run the command named on the command line."""
    commands = {
        command.__name__: command for command in (book, test, check, lab, bench, tables)
    }
    name, *arguments = sys.argv[1:] or [""]
    if name not in commands:
        print(__doc__)
        sys.exit(0 if name in ("-h", "--help") else 2)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mortlib needs Python 3.11 or later.")
    os.environ["PATH"] = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    if folder := os.environ.get("MORTLIB_DATA"):  # commands run in another folder
        os.environ["MORTLIB_DATA"] = str(Path(folder).expanduser().resolve())
    try:
        set_up()
        commands[name](*arguments)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
