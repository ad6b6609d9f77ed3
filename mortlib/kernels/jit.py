"""The one way kernels are compiled, and where their machine code is kept.

numba notices a change to a kernel's own file, but not to a kernel that it calls in
another. So each state of all the kernels' sources has a cache folder of its own.
"""

import contextlib
import functools
import hashlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.registry import CPUDispatcher

from mortlib.kernels.compiler import KernelCompiler, replaced
from mortlib.kernels.indexing import flat  # noqa: F401
from mortlib.kernels.records import record as by_reference  # noqa: F401

_KERNELS = Path(__file__).resolve().parent
# An option that is not stated would be that of whichever kernel called this one first.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": True,
}


class _Part(CPUDispatcher):
    """A kernel as other kernels call it: with no way in from Python, and no cache."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # A constant argument would otherwise get a compiled copy for each value.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    part: Any

    @property
    def _numba_type_(self) -> Any:
        return self.part._numba_type_


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a kernel that releases the GIL, cached on disk where that is possible."""
    if function is None:
        return functools.partial(jit, **options)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = _OPTIONS | options
    kernel = _Kernel(function, {}, options, pipeline_class=KernelCompiler)
    options = options | {"no_cpython_wrapper": True}
    kernel.part = _Part(function, {}, options, pipeline_class=KernelCompiler)
    if (folder := _cache_folder()) is not None:
        with (
            replaced(numba.config, "CACHE_DIR", str(folder)),
            contextlib.suppress(RuntimeError),  # a frozen program has no source files
        ):
            kernel.enable_caching()
    return kernel


# For a sampler that allocates nothing. With no references to count, views of arrays are
# free and there is less to compile. Sums may be reordered, to vectorise.
jit_no_alloc = jit(_nrt=False, fastmath={"contract", "reassoc", "nsz"})


def jit_no_simd(function: Any) -> Any:
    """Compile a `jit_no_alloc` kernel whose loops are too short to be worth vectorising."""
    function.scalar = True
    return jit_no_alloc(function)


@functools.cache
def _cache_folder() -> Path | None:
    """Return the folder for the present sources, or None if none can be written to."""
    sources = _digest(*(path.read_bytes() for path in sorted(_KERNELS.rglob("*.py"))))
    # Copies of mortlib that share a cache must not prune each other's code.
    copy = f"mortlib-{_digest(bytes(_KERNELS))}"
    config: Any = numba.config
    places = [
        *([Path(config.CACHE_DIR, copy)] if config.CACHE_DIR else []),
        _KERNELS / "__pycache__" / "compiled",
        platformdirs.user_cache_path("numba") / copy,
    ]
    for place in places:
        folder = place / sources
        try:
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if is_new:
            _prune(folder)
        return folder
    return None


def _prune(kept: Path) -> None:
    """Delete the code compiled from earlier sources, wherever that is allowed."""
    for folder in kept.parent.iterdir():
        if folder != kept:
            shutil.rmtree(folder, ignore_errors=True)
    for path in _KERNELS.rglob("__pycache__/*.nb[ic]"):  # numba's own default place
        with contextlib.suppress(OSError):
            path.unlink()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]
