"""The quick compiler: an optional stand-in for `kernels.stock`, on numba's internals.

It compiles the same kernels in a fraction of the time, and they run faster. Only
`kernels.jit` imports it, and only on the versions of numba where it has been tested.

`compiler` chooses numba's passes, `indexing` shortens the code of array indexing,
`linking` makes machine code once for each kernel that Python calls, and `records`
passes named tuples by address.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from mortlib.kernels._quick.compiler import KernelCompiler
from mortlib.kernels._quick.indexing import flat
from mortlib.kernels._quick.records import by_reference

__all__ = ["by_reference", "dispatcher", "flat", "register"]


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it: with no way in from Python, and no cache."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # A constant argument would otherwise get a compiled copy for each value.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def dispatcher(function: Callable[..., Any], cache: bool, **options: Any) -> Any:
    """Return `function` as Python calls it, to be compiled on first use."""
    entry = _make(CPUDispatcher, function, **options)
    if cache:
        entry.enable_caching()
    return entry


def register(kernel: Any, function: Callable[..., Any], **options: Any) -> None:
    """Have compiled code that calls `kernel` call `function`."""
    callee = _make(_Callee, function, no_cpython_wrapper=True, **options)
    kernel._numba_type_ = callee._numba_type_
    # numba reads these two in order to inline.
    kernel.py_func, kernel.targetoptions = function, callee.targetoptions
    kernel.callee = callee  # its type holds only a weak reference


def _make(
    kind: Any,
    function: Any,
    allocates: bool = True,
    vectorise: bool = True,
    **options: Any,
) -> Any:
    function.vectorise = vectorise  # read by `indexing`
    # With no references to count, views are free and there is less to compile.
    options |= {"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    return kind(function, {}, options, pipeline_class=KernelCompiler)
