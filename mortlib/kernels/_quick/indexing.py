"""Reading and writing one element of an array, in a few instructions.

That is most of what a kernel does. numba's general indexing spends some forty
instructions on it, nearly all of which the optimiser then has to remove. The
same pass honours the hint ``vectorise=False``.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        if not getattr(self.func_ir.func_id.func, "vectorise", True):
            self.function.attributes.add("optsize")
            self.function.attributes.add("noinline")

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # else there is nothing to let go of
            super().delvar(name)

    def lower_getitem(
        self, resty: Any, expr: Any, value: Any, index: Any, signature: Any
    ) -> Any:
        if (address := self._address(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        element = self.builder.load(address)
        return self.context.cast(self.builder, element, signature.return_type, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        return self.builder.store(
            self._cast_var(value, self.typeof(target.name).dtype), address
        )

    def _address(self, array: Any, index: Any) -> Any:
        """Return where a number lies in a C-ordered array; None for any other index."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.ndim, kind.aligned) == ("C", len(kinds), True)
            and isinstance(kind.dtype, types.Number)
            and all(isinstance(each, types.Integer) for each in kinds)
            and not self.context.enable_boundscheck
        ):
            return None
        builder, model = self.builder, self.context.data_model_manager[kind]
        fields, places = self.loadvar(array.name), self.loadvar(index.name)
        offset = None
        for axis, each in enumerate(kinds):
            place = builder.extract_value(places, axis) if several else places
            place = self.context.cast(builder, place, each, types.intp)
            length = builder.extract_value(
                fields, [model.get_field_position("shape"), axis]
            )
            if each.signed:
                from_end = builder.add(place, length)
                place = builder.select(
                    cgutils.is_neg_int(builder, place), from_end, place
                )
            offset = builder.add(builder.mul(offset, length), place) if axis else place
        return builder.gep(model.get(builder, fields, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):
    """numba's pass from its own code to LLVM's, with that shorter indexing."""

    _name = "mortlib_lowering"
    lowering_class = _Lower


def flat(array: np.ndarray) -> np.ndarray:
    """View a C-ordered array as one row. numba's ``ravel`` is slow to compile."""
    return array.reshape(-1)


@type_callable(flat)
def _type_flat(_: Any) -> Any:
    return lambda array: array.copy(ndim=1) if array.is_c_contig else None


@lower_builtin(flat, types.Array)
def _lower_flat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    whole = context.make_array(signature.args[0])(context, builder, *arguments)
    row = context.make_array(signature.return_type)(context, builder)
    populate_array(
        row, whole.data, [whole.nitems], [whole.itemsize], whole.itemsize, whole.meminfo
    )
    if context.enable_nrt:
        context.nrt.incref(builder, signature.return_type, row._getvalue())
    return row._getvalue()
