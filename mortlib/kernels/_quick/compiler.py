"""numba's compiler, made quicker and independent of what was compiled before."""

import contextlib
import gc
import operator
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import find_const, guard
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import InlineOverloads, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, ReconstructSSA

from mortlib.kernels._quick.indexing import ShortLowering
from mortlib.kernels._quick.linking import Library

# Kernels are plain loops, with no closures to inline or array expressions to fuse.
_UNUSED = InlineClosureLikes, InlineOverloads, NopythonRewrites


class KernelCompiler(Compiler):
    """Compiles a kernel. numba calls it only for one that is not in the cache."""

    def define_pipelines(self) -> list[Any]:
        """Return numba's passes, with one added, one replaced and three left out."""
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_MultiplySquares, ReconstructSSA)
        passes.passes = [
            (ShortLowering if step is NativeLowering else step, text)
            for step, text in passes.passes
            if step not in _UNUSED
        ]
        passes.finalize()
        return [passes]

    def compile_extra(self, func: Any) -> Any:
        """Compile the function and all that it calls."""
        own = self.state.targetctx
        with (  # numba holds its compiler lock meanwhile
            _replaced(own.codegen(), "_library_class", Library),
            _replaced(cpu_target.target_context, "cached_internal_func", _HELPERS),
            _replaced(own, "cached_internal_func", _HELPERS),
            _replaced(types.Function, "get_call_type", _call_type),
            _no_collection(),
        ):
            return super().compile_extra(func)


@register_pass(mutates_CFG=False, analysis_only=False)
class _MultiplySquares(FunctionPass):
    """Writes ``x**2`` as ``x * x``. numba's own power is a loop, and stays scalar."""

    _name = "mortlib_multiply_squares"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for power in block.find_exprs("binop"):
                if power.fn is operator.pow:
                    exponent = guard(find_const, state.func_ir, power.rhs)
                    if type(exponent) is int and exponent == 2:
                        power.fn, power.rhs = operator.mul, power.lhs
        return True


class _Helpers(dict[Any, Any]):
    """numba's compiled helpers, such as its power, kept apart by the callers' options.

    numba compiles each with the ``fastmath`` of its first caller and reuses it for all.
    How a sampler rounded would then depend on whether a life table had come first.
    """

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(_for_caller(key), default)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_for_caller(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_for_caller(key), value)


def _for_caller(key: Any) -> Any:
    """Add the options of the function that is being compiled to a key."""
    caller = ConfigStack().top()
    return key, caller.nrt, frozenset(caller.fastmath.flags if caller.fastmath else ())


_HELPERS = _Helpers()
_resolve = types.Function.get_call_type
_resolved: dict[Any, Any] = {}


def _call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Remember the types of arithmetic and indexing; numba searches each time."""
    if kws or getattr(function.typing_key, "__module__", "") != "_operator":
        return _resolve(function, context, args, kws)
    key = function, _for_caller(tuple(args))
    if key not in _resolved:
        _resolved[key] = _resolve(function, context, args, kws)
    return _resolved[key]


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Change a setting of numba's for a while; other packages keep their own."""
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the garbage collector, which would search a growing heap over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
