"""Named tuples of arrays that kernels hand to each other by address.

numba passes a tuple as every word of every array in it, and counts a reference to each
array on the way. For a sampler's state that is most of the code to be compiled.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

ClassT = TypeVar("ClassT", bound=type)


def by_reference(cls: ClassT) -> ClassT:
    """Pass this named tuple by address.

    A kernel can read its fields by name. It cannot make one, unpack it, or return it or
    its arrays to Python: they are only lent for the call.
    """
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(cls)(lambda value, c: _Record(as_tuple(value, c)))
    return cls


class _Record(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(f"record of {contents}")

    @property
    def key(self) -> Any:
        return self.contents

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Record", (self.contents,)


@register_model(_Record)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Record) -> None:
        contents = manager.lookup(kind.contents).get_value_type()
        super().__init__(manager, kind, contents.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # Writing to an array never changes the record, so loops need not reread it.
        value.add_attribute("noalias")
        return value


@unbox(_Record)
def _unbox(kind: _Record, value: Any, c: Any) -> NativeValue:
    native = c.unbox(kind.contents, value)
    address = cgutils.alloca_once_value(c.builder, native.value)

    def release() -> None:
        if native.cleanup:
            native.cleanup()
        if c.context.enable_nrt:
            c.context.nrt.decref(c.builder, kind.contents, native.value)

    return NativeValue(address, native.is_error, release)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Record

    def generic_resolve(self, kind: _Record, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)


@lower_getattr_generic(_Record)
def _read(context: Any, builder: Any, kind: _Record, address: Any, name: str) -> Any:
    place = kind.contents.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    if not isinstance(field := kind.contents[place], types.Array):
        if context.enable_nrt:
            context.nrt.incref(builder, field, value)
        return value
    # The call from Python keeps the array alive, so it needs no owner to count on.
    owner = context.data_model_manager[field].get_field_position("meminfo")
    return builder.insert_value(value, ir.Constant(cgutils.voidptr_t, None), owner)
