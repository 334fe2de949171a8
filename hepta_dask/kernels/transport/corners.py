"""The corners of a cell, with the four values of each as one vector.

A node holds u and v on two snapshots, side by side, so one instruction works on all four. The
compiler does not find that by itself: it would gather each value from each corner separately. The
vectors are LLVM's, so they suit any processor, and each element is rounded as a scalar would be.
"""

from typing import Any

from llvmlite import ir
from numba import float32, intp, types
from numba.extending import intrinsic

VALUES = 4
"""How many a node holds."""

_VECTOR = ir.VectorType(ir.FloatType(), VALUES)
_INDEX = ir.IntType(32)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Emit loads of the corners of a cell: first the lower two, then the upper.

    The first three arguments are the nodes, and the row and column of the cell.
    """
    nodes = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = arguments[1:3]
    columns = builder.extract_value(nodes.shape, 1)
    start = builder.bitcast(nodes.data, _VECTOR.as_pointer())
    lower = builder.gep(start, [builder.add(builder.mul(row, columns), column)])
    upper = builder.gep(lower, [columns])
    addresses = (builder.gep(side, [_INDEX(n)]) for side in (lower, upper) for n in (0, 1))
    return [builder.load(address, align=4) for address in addresses]


def _store(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Emit a store of a vector. The last two arguments are the table and its row."""
    table = context.make_array(signature.args[-2])(context, builder, arguments[-2])
    start = builder.bitcast(table.data, _VECTOR.as_pointer())
    builder.store(vector, builder.gep(start, [arguments[-1]]), align=4)
    return context.get_dummy_value()


def _spread(builder: Any, scalar: Any) -> Any:
    """Emit a vector that has a scalar in every element."""
    first = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    # A mask of None is all zeros, so each element takes the first.
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, VALUES)(None))


def _are_tables(*arrays: Any) -> bool:
    """Tell whether arrays are contiguous float32, which is what the vectors can be laid over."""
    return all(array.dtype == float32 and array.layout == "C" for array in arrays)


@intrinsic
def interpolate(
    _: Any, nodes: Any, row: Any, column: Any, x: Any, y: Any, out: Any, lane: Any
) -> Any:
    """Set `out[lane]` to the bilinear value of `nodes` at fractions (x, y) of a cell."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def between(one: Any, other: Any, fraction: Any) -> Any:
            return builder.fadd(one, builder.fmul(builder.fsub(other, one), fraction))

        a, b, c, d = _load(context, builder, signature, arguments)
        across = _spread(builder, arguments[3])
        up = _spread(builder, arguments[4])
        value = between(between(a, b, across), between(c, d, across), up)
        return _store(context, builder, signature, arguments, value)

    signature = types.void(nodes, intp, intp, float32, float32, out, intp)
    return (signature, generate) if _are_tables(nodes, out) else None


@intrinsic
def find_greatest(_: Any, nodes: Any, row: Any, column: Any, out: Any, lane: Any) -> Any:
    """Set `out[lane]` to the greatest size that each value has on the corners of a cell."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def greater(one: Any, other: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", one, other), one, other)

        corners = _load(context, builder, signature, arguments)
        a, b, c, d = (greater(corner, builder.fneg(corner)) for corner in corners)
        value = greater(greater(a, b), greater(c, d))
        return _store(context, builder, signature, arguments, value)

    signature = types.void(nodes, intp, intp, out, intp)
    return (signature, generate) if _are_tables(nodes, out) else None
