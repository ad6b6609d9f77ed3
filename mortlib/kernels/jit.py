"""The one way kernels are compiled and cached.

Kernels run on numba's documented interface, in `stock`. On the versions of numba in
`QUICK_VERSIONS` they use the quick compiler instead, which has the same four functions
and shortens the first fit. ``MORTLIB_QUICK_COMPILER=0`` turns it off.
"""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

QUICK_VERSIONS = ("0.68.1",)
QUICK = (
    numba.__version__ in QUICK_VERSIONS
    and os.environ.get("MORTLIB_QUICK_COMPILER") != "0"
)
if QUICK:
    from mortlib.kernels import _quick as _compiler
else:
    from mortlib.kernels import stock as _compiler  # type: ignore[no-redef]

by_reference, flat = _compiler.by_reference, _compiler.flat

_KERNELS = Path(__file__).resolve().parent
# An option that is not stated would be that of whichever kernel called this one first.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
}


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a kernel that releases the GIL, cached on disk where that is possible.

    The options are numba's, but only the quick compiler takes ``fastmath`` and the two
    hints ``allocates=False`` and ``vectorise=False``.
    """
    if function is None:
        return functools.partial(jit, **options)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return function
    options, cache = _OPTIONS | options, True

    @functools.wraps(function)
    def kernel(*args: Any, **keywords: Any) -> Any:
        nonlocal cache
        try:
            return dispatcher(cache)(*args, **keywords)
        except OSError:  # from the cache, before the kernel has run
            cache = False
            return dispatcher(cache)(*args, **keywords)

    @functools.cache
    def dispatcher(cached: bool) -> Any:
        with contextlib.suppress(RuntimeError):  # no folder can be written to
            return _compiler.dispatcher(function, cached, **options)
        return _compiler.dispatcher(function, False, **options)

    # numba's cache notices a change to a kernel's own file, but not to a kernel that
    # it calls in another. Its files take the function's name, so that carries a hash.
    function.__qualname__ += f".{_sources_hash()}{'q' * QUICK}"
    _compiler.register(kernel, function, **options)
    return kernel


# For a sampler that allocates nothing. Sums may be reordered, to vectorise.
jit_no_alloc = jit(allocates=False, fastmath={"contract", "reassoc", "nsz"})
# The same, where the loops are too short to be worth vectorising.
jit_no_simd = jit_no_alloc(vectorise=False)


@functools.cache
def _sources_hash() -> str:
    """Hash every kernel's source, and delete code kept beside earlier sources."""
    sources = (path.read_bytes() for path in sorted(_KERNELS.rglob("*.py")))
    found = hashlib.sha256(b"\0".join(sources)).hexdigest()[:8]
    for path in _KERNELS.rglob("*.nb[ic]"):
        if found not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()
    return found


class _Announcer(event.Listener):
    """Says, once, why the first use of a kernel takes so long."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        ours = "mortlib.kernels" in str(started.data["dispatcher"].__module__)
        wanted = sys.stderr and os.environ.get("MORTLIB_PROGRESS") != "0"
        if ours and wanted and not self.has_spoken:
            self.has_spoken = True
            print("Compiling for first use, which takes a while.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
