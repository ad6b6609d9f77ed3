"""How kernels are compiled and cached. Caches are tried in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from mortlib.kernels import jit, stock

INNER = "from mortlib.kernels.jit import jit\n@jit\ndef inner():\n    return {}\n"
OUTER = """
from mortlib.kernels.inner import inner
from mortlib.kernels.jit import jit
@jit
def outer():
    return inner()
"""
CALL = """
from numba.core import event
from mortlib.kernels.outer import outer
with event.install_recorder("numba:compile") as compiling:
    print(outer(), "compiled" if compiling.buffer else "reused")
"""
quick_only = pytest.mark.skipif(not jit.QUICK, reason="the quick compiler is off")


def install(folder, answer):
    kernels = folder / "mortlib/kernels"
    kernels.mkdir(parents=True, exist_ok=True)
    (kernels / "inner.py").write_text(INNER.format(answer))
    if not (kernels / "outer.py").exists():
        (kernels / "outer.py").write_text(OUTER)
        (kernels.parent / "__init__.py").touch()
        for module in (jit, stock):
            shutil.copy(module.__file__, kernels)
        shutil.copytree(Path(jit.__file__).with_name("_quick"), kernels / "_quick")


def call(folder, first="", **settings):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", first + CALL]
    return subprocess.check_output(
        command, cwd=folder, env=environment | settings, text=True
    ).strip()


@pytest.fixture(params=["1", "0"], ids=["quick", "stock"])
def either_compiler(request, monkeypatch):
    monkeypatch.setenv("MORTLIB_QUICK_COMPILER", request.param)


@pytest.mark.slow
def test_a_change_in_another_file_is_noticed_and_old_code_is_pruned(
    tmp_path, either_compiler
):
    install(tmp_path, 1)
    assert call(tmp_path) == "1 compiled"
    assert call(tmp_path) == "1 reused"
    install(tmp_path, 2)
    assert call(tmp_path) == "2 compiled"
    assert len(list(tmp_path.rglob("outer*.nbi"))) == 1


@pytest.mark.slow
@quick_only
def test_each_compiler_keeps_its_own_code(tmp_path):
    install(tmp_path, 1)
    found = [call(tmp_path, MORTLIB_QUICK_COMPILER=on) for on in "1010"]
    assert found == ["1 compiled", "1 compiled", "1 reused", "1 reused"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "setting"), [("0.99.0", "1"), (jit.QUICK_VERSIONS[0], "0")]
)
def test_the_quick_compiler_is_not_even_imported_when_off(tmp_path, version, setting):
    install(tmp_path, 1)
    shutil.rmtree(tmp_path / "mortlib/kernels/_quick")
    first = f"import numba; numba.__version__ = {version!r}"
    assert call(tmp_path, first, MORTLIB_QUICK_COMPILER=setting) == "1 compiled"


def test_the_quick_compiler_is_on_only_for_the_pinned_numba():
    pins = (Path(__file__).parents[2] / "requirements.txt").read_text().split()
    assert {f"numba=={version}" for version in jit.QUICK_VERSIONS} <= set(pins)


@pytest.mark.slow
def test_a_cache_that_fails_while_in_use_is_done_without(tmp_path, either_compiler):
    install(tmp_path, 1)
    call(tmp_path)
    for path in list(tmp_path.rglob("*.nb[ic]")):
        path.unlink()
        if path.suffix == ".nbc":
            path.mkdir()  # so that writing fails, as on a full disk
    assert call(tmp_path) == "1 compiled"


@pytest.mark.slow
def test_two_copies_can_share_the_cache_that_the_user_names(tmp_path):
    shared = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for answer in (1, 2):
        install(tmp_path / str(answer), answer)
        assert call(tmp_path / str(answer), **shared) == f"{answer} compiled"
    assert call(tmp_path / "1", **shared) == "1 reused"
    assert len(list((tmp_path / "cache").rglob("outer*.nbi"))) == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache the Linux way")
@pytest.mark.parametrize(("cache", "second"), [("cache", "reused"), ("x", "compiled")])
def test_a_package_that_cannot_be_written_to(tmp_path, either_compiler, cache, second):
    install(tmp_path, 1)
    for obstacle in ("mortlib/kernels/__pycache__", "x"):  # files stop even root
        (tmp_path / obstacle).touch()
    for expected in ("compiled", second):
        assert call(tmp_path, XDG_CACHE_HOME=str(tmp_path / cache)) == f"1 {expected}"


@pytest.mark.slow
@pytest.mark.parametrize(("progress", "lines"), [("1", [1, 0]), ("0", [0, 0])])
def test_one_line_says_so_when_anything_is_compiled(
    tmp_path, either_compiler, capfd, progress, lines
):
    install(tmp_path, 1)
    for count in lines:
        call(tmp_path, MORTLIB_PROGRESS=progress)
        said = capfd.readouterr().err.splitlines()
        assert [line.split()[0] for line in said] == ["Compiling"] * count


@pytest.fixture
def kernel(monkeypatch):
    make = jit._compiler.dispatcher
    monkeypatch.setattr(
        jit._compiler, "dispatcher", lambda f, _, **options: make(f, False, **options)
    )
    return jit.jit


@quick_only
@pytest.mark.parametrize("order", [(False, True), (True, False)])
def test_a_kernel_rounds_by_its_own_options_whichever_came_first(order):
    kind = np.float32 if order[0] else np.float64  # each is a new helper to numba
    for fast in order:
        power = jit._compiler.dispatcher(lambda x, n: x**n, False, fastmath=fast)
        assert power(kind(2), np.int16(3)) == 8
        code = power.inspect_llvm(power.signatures[0])
        assert ("fmul fast" in code) == fast


def test_stock_numba_rounds_as_written_whatever_a_kernel_allows():
    cancel = stock.dispatcher(lambda x, y: (x + y) - y, False, fastmath=True)
    assert cancel(1.0, 1e30) == 0


def test_other_code_can_call_a_kernel_and_share_its_helpers(kernel):
    ours = kernel(lambda n: np.arange(n, dtype=np.int8).cumsum().max())
    assert ours(4) == 6
    assert numba.njit(lambda n: ours(n) + 1)(4) == 7
    assert numba.njit(lambda n: np.arange(n, dtype=np.int8).cumsum().max())(4) == 6


@pytest.mark.parametrize("order", "CF")
def test_elements_are_read_and_written_where_numpy_has_them(kernel, order):
    def shuffle(values, i, j):
        values[i, j, np.uint8(1)] = values[-1, 0, j] + values[j][i][-2] / 2
        return values[i, -3, 3]

    ours, theirs = (
        np.arange(24, dtype=np.int16).reshape(2, 3, 4).copy(order) for _ in range(2)
    )
    compiled = kernel(shuffle)
    for i, j in [(0, 1), (-1, -2), (1, 0)]:
        assert compiled(ours, i, j) == shuffle(theirs, i, j)
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("counting", [True, False])
def test_a_flat_view_is_the_array_itself(kernel, counting):
    @kernel(allocates=counting)
    def mark(values):
        row = jit.flat(values[1])
        row[-2] = row.size

    values = np.zeros((2, 3, 4))
    mark(values)
    assert (values[1, 2, 2], values.sum()) == (12, 12)
    with pytest.raises(numba.TypingError):
        mark(values[:, :, ::2])


@jit.by_reference
class Inner(NamedTuple):
    values: np.ndarray
    step: float


@jit.by_reference
class Outer(NamedTuple):
    inner: Inner
    rng: np.random.Generator


def test_a_record_lends_its_arrays_and_keeps_no_reference(kernel):
    @kernel
    def advance(outer):
        row = outer.inner.values[1]
        row[0] += outer.inner.step + outer.rng.random()

    values = np.zeros((2, 2))
    outer = Outer(Inner(values, 2.0), np.random.default_rng(1))
    advance(outer)
    references = sys.getrefcount(values), sys.getrefcount(outer.rng)
    advance(outer)
    assert (sys.getrefcount(values), sys.getrefcount(outer.rng)) == references
    assert values[1, 0] == pytest.approx(4 + np.random.default_rng(1).random(2).sum())
