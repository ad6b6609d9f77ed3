"""Compiling kernels through numba's documented interface. `jit` is the way in."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload, register_jitable

ClassT = TypeVar("ClassT", bound=type)


def dispatcher(function: Callable[..., Any], cache: bool, **options: Any) -> Any:
    """Return `function` as Python calls it, to be compiled on first use."""
    return numba.njit(cache=cache, **_without_hints(options))(function)


def register(kernel: Any, function: Callable[..., Any], **options: Any) -> None:
    """Have compiled code that calls `kernel` call `function`."""
    inline = options.pop("inline", "never")
    declare = overload(kernel, _without_hints(options), strict=False, inline=inline)
    declare(lambda *args, **keywords: function)


def by_reference(cls: ClassT) -> ClassT:
    """Mark a named tuple whose fields kernels only read by name."""
    return cls


@register_jitable
def flat(array: np.ndarray) -> np.ndarray:
    """View a C-ordered array as one row."""
    return array.reshape(array.size)


def _without_hints(options: dict[str, Any]) -> Any:
    # With fastmath a seed would not repeat. numba optimises a kernel once alone and
    # again inside its callers. A fresh compilation runs the first copy and the cache
    # holds the second, and they would round differently.
    options = options | {"fastmath": False}
    return {k: v for k, v in options.items() if k not in ("allocates", "vectorise")}
