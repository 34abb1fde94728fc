"""The Numba type of a packed tuple (see `packing.py`): a pointer whose attributes are arrays."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from ..lp.packing import ENTRIES


class _Packed(types.Type):
    def __init__(self, example: Any) -> None:
        self.fields = dict(zip(example._fields, map(numba.typeof, example), strict=True))
        super().__init__(f"Packed{type(example).__name__}")


@register_model(_Packed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, ir.IntType(types.intp.bitwidth).as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Packed

    def generic_resolve(self, kind: _Packed, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_Packed)
def _load_field(context: Any, builder: Any, kind: _Packed, table: Any, name: str) -> Any:
    def entry(number: int) -> Any:
        place = context.get_constant(types.intp, ENTRIES * list(kind.fields).index(name) + number)
        value = builder.load(builder.gep(table, [place]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    field = kind.fields[name]
    if isinstance(field, types.Record):
        return builder.inttoptr(entry(0), context.get_value_type(field))
    element = context.get_data_type(field.dtype)
    size, array = context.get_abi_sizeof(element), context.make_array(field)(context, builder)
    step = context.get_constant(types.intp, size)
    context.populate_array(
        array,
        data=builder.inttoptr(entry(0), element.as_pointer()),
        shape=[entry(1), entry(2)][: field.ndim],
        strides=[builder.mul(entry(2), step), step][-field.ndim :],
        itemsize=step,
        meminfo=None,
    )
    return array._getvalue()


def unpacker(example: Any) -> Any:
    """A function for compiled code: from the table of a tuple like this one, to its fields."""
    kind = _Packed(example)

    def unpack(_typing: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return context.make_array(table)(context, builder, arguments[0]).data

        return kind(table), generate

    return intrinsic(unpack)
