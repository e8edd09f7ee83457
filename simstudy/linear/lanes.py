"""Numbers that hold several datasets side by side, one in each lane of a vector register.

A kernel is written as if for one dataset, and runs on the ``LANES`` that follow ``first``::

    for first in range(0, len(data), LANES):
        store(out, (first, 0), sqrt(load(data, (first, 0)) * 2.0))

Lanes never mix, so no dataset's result depends on its neighbours or its place. LLVM fits the vectors to
whatever registers the processor has. Nothing here checks a bound, and all of it works only inside kernels.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.np.arrayobj import populate_array

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
TILE = 6
"""The most rows in a tile. Its sums and operands then fill 15 registers, and AVX2 has 16."""

Vector = Any
"""``LANES`` floats. It takes + − * / with another, or with a plain number."""
Matrix = Any
"""A 2-D array of vectors, which is indexed, sliced and transposed as usual, but takes no negative index."""


class _VectorType(types.Type):  # type: ignore[misc]
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


_vector = _VectorType("Vector")
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
_matrix = types.Array(_vector, 2, "A")
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(cgutils.int32_t, LANES)
_WORD, _BYTES = cgutils.intp_t, 8 * LANES
extending.register_model(_VectorType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _REGISTER)
)


def _without_unrolling(builder: Any) -> None:
    """Code on lanes is vectorised already. Unrolling it only spills registers and doubles compile time."""
    builder.function.attributes.add("optsize")


def _zeros(rows: int, columns: int) -> Matrix:
    return _as_matrix(np.zeros((rows * columns + 1) * LANES), rows, columns)


zeros: Callable[[int, int], Matrix] = extending.register_jitable(_zeros)
"""A new matrix, whose rows follow each other in memory."""


@intrinsic
def _as_matrix(_: Any, floats: Any, rows: Any, columns: Any) -> Any:
    """The memory of ``floats``, from the first address at which a register can be loaded whole."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory, matrix = (
            context.make_array(floats)(context, builder, arguments[0]),
            context.make_array(_matrix),
        )
        view = matrix(context, builder)
        address = builder.and_(
            builder.add(builder.ptrtoint(memory.data, _WORD), _WORD(_BYTES - 1)), _WORD(-_BYTES)
        )
        data = builder.inttoptr(address, _REGISTER.as_pointer())
        strides = [builder.mul(arguments[2], _WORD(_BYTES)), _WORD(_BYTES)]
        populate_array(view, data, list(arguments[1:]), strides, _WORD(_BYTES), memory.meminfo)
        return impl_ret_borrowed(context, builder, _matrix, view._getvalue())

    return _matrix(floats, types.intp, types.intp), build


@intrinsic
def reshaped(_: Any, matrix: Any, rows: Any, columns: Any, step: Any) -> Any:
    """The memory from ``matrix[0, 0]`` on, as rows that start ``step`` vectors apart and so may overlap."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(_matrix)(context, builder, arguments[0])
        view.shape = cgutils.pack_array(builder, arguments[1:3])
        view.strides = cgutils.pack_array(builder, [builder.mul(arguments[3], _WORD(_BYTES)), _WORD(_BYTES)])
        view.nitems = builder.mul(*arguments[1:3])
        return impl_ret_borrowed(context, builder, _matrix, view._getvalue())

    return _matrix(_matrix, types.intp, types.intp, types.intp), build


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[first + lane, *rest]`` for the ``index`` (first, *rest). Lanes past the end repeat the last."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(
            builder, [builder.load(each) for each in _addresses(context, builder, array, *arguments)]
        )

    return _vector(array, _index(array)), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of ``load``. Lanes past the end are lost."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, array, *arguments[:2])
        in_a_row = cgutils.false_bit
        if array.layout == "F":
            in_a_row = builder.icmp_unsigned("!=", addresses[-2], addresses[-1])
        with builder.if_else(in_a_row) as (whole, singly):
            with whole:
                builder.store(arguments[2], builder.bitcast(addresses[0], _REGISTER.as_pointer()), align=8)
            with singly:
                for lane in reversed(range(LANES)):
                    builder.store(
                        builder.extract_element(arguments[2], cgutils.int32_t(lane)), addresses[lane]
                    )

    return types.void(array, _index(array), _vector), build


@intrinsic
def load_square(_: Any, array: Any, index: Any, matrix: Any, place: Any) -> Any:
    """Fill ``LANES`` vectors of a row of ``matrix`` from as many columns of a dense ``array``, at once."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        plain = _addresses(context, builder, array, *arguments[:2])
        _transpose(builder, plain, _vectors(context, builder, *arguments[2:]))

    assert array.layout == "C"
    return types.void(array, _index(array), _matrix, _index(_matrix)), build


@intrinsic
def store_square(_: Any, array: Any, index: Any, matrix: Any, place: Any) -> Any:
    """The reverse of ``load_square``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        plain = _addresses(context, builder, array, *arguments[:2])
        _transpose(builder, _vectors(context, builder, *arguments[2:]), plain)

    assert array.layout == "C"
    return types.void(array, _index(array), _matrix, _index(_matrix)), build


@intrinsic
def pick_square(_: Any, table: Any, column: Any, rows: Any, index: Any, matrix: Any, place: Any) -> Any:
    """As ``load_square`` from ``table[row, column:]``, where each lane's row is ``load(rows, index)``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        own = [builder.load(each) for each in _addresses(context, builder, rows, *arguments[2:4])]
        plain = [_at(context, builder, table, arguments[0], row, arguments[1]) for row in own]
        _transpose(builder, plain, _vectors(context, builder, *arguments[4:]))

    assert table.layout == "C"
    return types.void(table, types.intp, rows, _index(rows), _matrix, _index(_matrix)), build


def _index(array: Any) -> Any:
    return types.UniTuple(types.intp, array.ndim)


def _at(context: Any, builder: Any, kind: Any, value: Any, *index: Any) -> Any:
    _without_unrolling(builder)
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, value), index
    )


def _addresses(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> list[Any]:
    """Where each lane's number lies."""
    first, *rest = cgutils.unpack_tuple(builder, index)
    datasets = builder.extract_value(context.make_array(kind)(context, builder, value).shape, 0)
    last, rows = builder.sub(datasets, _WORD(1)), [builder.add(first, _WORD(lane)) for lane in range(LANES)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    return [_at(context, builder, kind, value, row, *rest) for row in rows]


def _vectors(context: Any, builder: Any, matrix: Any, place: Any) -> list[Any]:
    """The addresses of ``LANES`` vectors in a row of ``matrix``, from ``place`` on."""
    row, column = cgutils.unpack_tuple(builder, place)
    columns = [builder.add(column, _WORD(step)) for step in range(LANES)]
    return [_at(context, builder, _matrix, matrix, row, each) for each in columns]


def _transpose(builder: Any, sources: list[Any], targets: list[Any]) -> None:
    """Copy a square between these rows' addresses, swapping ever larger off-diagonal blocks."""
    pointer, lanes = _REGISTER.as_pointer(), range(LANES)
    vectors = [builder.load(builder.bitcast(each, pointer), align=8) for each in sources]
    for bit in (1, 2, 4)[: LANES.bit_length() - 1]:
        for i in (lane for lane in lanes if not lane & bit):
            upper = [LANES + lane - bit if lane & bit else lane for lane in lanes]
            masks = [_MASK([place + shift for place in upper]) for shift in (0, bit)]
            vectors[i], vectors[i + bit] = [
                builder.shuffle_vector(vectors[i], vectors[i + bit], m) for m in masks
            ]
    # Lanes past the end share the last one's address, which must be written last.
    for lane in reversed(lanes):
        builder.store(vectors[lane], builder.bitcast(targets[lane], pointer), align=8)


@intrinsic
def add_tile(_: Any, out: Any, left: Any, right: Any, sign: Any) -> Any:
    """``out += sign * left @ right.T``, where ``out`` has 1 to ``TILE`` rows and 1 or 2 columns.

    The sums stay in registers, and each operand is loaded once for a whole row or column of them.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")
        out, left, right = (partial(_at, context, builder, _matrix, each) for each in arguments[:3])
        shapes = [context.make_array(_matrix)(context, builder, each).shape for each in arguments[:2]]
        (rows, columns), (_, terms) = (cgutils.unpack_tuple(builder, shape) for shape in shapes)
        # A single column is computed twice, which takes little longer than waiting for its own sums.
        ends, factor = [_WORD(0), builder.sub(columns, _WORD(1))], _join(builder, [arguments[3]] * LANES)
        for height in range(1, TILE + 1):
            cells = [(_WORD(row), column) for row in range(height) for column in ends]
            with builder.if_then(builder.icmp_signed("==", rows, _WORD(height))):
                sums = [cgutils.alloca_once_value(builder, _REGISTER(None)) for _ in cells]
                with cgutils.for_range(builder, terms) as term:
                    for total, (row, column) in zip(sums, cells, strict=True):
                        operands = map(
                            builder.load, (left(row, term.index), right(column, term.index), total)
                        )
                        builder.store(_call(builder, "fmuladd", *operands), total)
                before = [builder.load(out(*cell)) for cell in cells]
                for total, cell, old in zip(sums, cells, before, strict=True):
                    builder.store(_call(builder, "fmuladd", factor, builder.load(total), old), out(*cell))

    return types.void(_matrix, _matrix, _matrix, types.float64), build


def _join(builder: Any, numbers: list[Any]) -> Any:
    vector = _REGISTER(None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, cgutils.int32_t(lane))
    return vector


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_REGISTER, [_REGISTER] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), vectors
    )


@extending.lower_cast(types.Float, _vector)  # type: ignore[untyped-decorator]
def _promote(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    return _join(builder, [context.cast(builder, number, kind, types.float64)] * LANES)


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _vector(types.float64), lambda context, builder, signature, x: _join(builder, [*x] * LANES)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return _vector(_vector), lambda context, builder, signature, x: _call(builder, "sqrt", *x)


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    return _vector(_vector, _vector), lambda context, builder, signature, x: _call(builder, "copysign", *x)


@extending.lower_builtin(operator.getitem, _matrix, _index(_matrix))  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Without numba's allowance for negative indices, which costs more than the arithmetic."""
    return builder.load(
        _at(context, builder, _matrix, arguments[0], *cgutils.unpack_tuple(builder, arguments[1]))
    )


@extending.lower_builtin(operator.setitem, _matrix, _index(_matrix), _vector)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    index = cgutils.unpack_tuple(builder, arguments[1])
    builder.store(arguments[2], _at(context, builder, _matrix, arguments[0], *index))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def infer(context: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _vector(_vector, _vector) if _vector in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        _without_unrolling(builder)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for each in operators:
        extending.type_callable(each)(infer)
        extending.lower_builtin(each, _vector, _vector)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
