"""Adds a number to the sum of every document that a bitmap marks, with vector instructions.

A common term is in so many documents that walking its postings would take most of a search. Its bitmap
updates 16 documents in one step. numba's vectoriser does not find that loop, so `_define_add_group` builds
it in LLVM's intermediate form, which LLVM compiles for any processor. For one block, it does this:

    for start, amount in zip(starts, amounts):
        for d in range(BLOCK):
            if bitmaps[start + first // 16 + d % 16] >> d // 16 & 1:
                sums[first + d] += (amount >> low << shift) + amount % 2**low
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spsearch.embedded.kernels.compiling import helper, inlined
from spsearch.model.arrays import Array

_LANES = 16  # Words of a bitmap for each block. They fill one of AVX2's registers.
_AT_ONCE = 8  # Bits of each word that are summed in one pass. With more, AVX2 runs out of registers.
_PREFETCH_WORDS = 64  # Two cache lines ahead. The hardware cannot follow sixty bitmaps at once.


@helper
def groups(amounts: Array, low: int) -> Array:
    """Cut 16-bit amounts into runs whose sums fit 16 bits, with no carry out of the `low` bits.

    Return where the runs start, and where the last one ends. Sums of 16 bits are twice as quick as of 32.
    """
    edges, size, total, mask = np.zeros(len(amounts) + 1, np.int64), 0, 2**16, (1 << low) - 1
    for i in range(len(amounts)):
        if total + amounts[i] >= 2**16 or (total & mask) + (amounts[i] & mask) > mask:
            edges[size], size, total = i, size + 1, 0
        total += amounts[i]
    edges[size] = len(amounts)
    return edges[: size + 1]


@inlined
def add_marked(
    sums: Array, bitmaps: Array, marked: tuple[Array, Array, Array], first: int, low: int, shift: int
) -> None:
    """Add each bitmap's amount to those of the `BLOCK` sums from `first` that it marks.

    `marked` holds the bitmaps' starts, their amounts, and the `groups` of those. An amount's `low` bits are
    added as they are, and the rest from bit `shift` up.
    """
    starts, amounts, edges = marked
    for i in range(1, len(edges)):
        run = slice(edges[i - 1], edges[i])
        _add_group(sums, bitmaps, starts[run], amounts[run], first, low, shift)


def _define_add_group(
    _: Any, sums: Any, bitmaps: Any, starts: Any, amounts: Any, first: Any, low: Any, shift: Any
) -> Any:
    """Bit j of a word w is `(w >> j) - 2 * (w >> j + 1)`, and that holds for weighted sums of words too.

    So the inner loop needs only a shift, a product and a sum for 16 documents, and the subtraction is done
    once at the end. The running sums may overflow, which the subtraction undoes.
    """

    def generate(context: Any, code: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[:4], values, strict=False)
        sums, bitmaps, starts, amounts = (context.make_array(kind)(context, code, v) for kind, v in arrays)
        first, index = values[4], values[4].type
        narrow, wide = (ir.VectorType(ir.IntType(bits), _LANES) for bits in (16, 32))

        def broadcast(value: Any, vector: Any) -> Any:
            value = code.insert_element(vector(None), code.trunc(value, vector.element), index(0))
            return code.shuffle_vector(value, value, wide(None))

        def shifted_sums(bits: range) -> list[Any]:
            running = {j: cgutils.alloca_once_value(code, narrow(None)) for j in bits}
            with cgutils.for_range(code, amounts.nitems) as loop:
                start, amount = (code.load(code.gep(array.data, [loop.index])) for array in (starts, amounts))
                place = code.gep(bitmaps.data, [code.add(start, code.udiv(first, index(_LANES)))])
                _prefetch(code, code.gep(place, [index(_PREFETCH_WORDS)]))
                words, amount = (
                    code.load(code.bitcast(place, narrow.as_pointer()), align=2),
                    broadcast(amount, narrow),
                )
                for j, register in running.items():
                    product = code.mul(code.lshr(words, narrow([j] * _LANES)), amount)
                    code.store(code.add(code.load(register), product), register)
            return [code.load(register) for register in running.values()]

        above, (low, shift) = narrow(None), (broadcast(value, wide) for value in values[5:])
        for top in range(15, 0, -_AT_ONCE):
            bits = range(top, top - _AT_ONCE, -1)
            for j, shifted in zip(bits, shifted_sums(bits), strict=True):
                total, above = code.zext(code.sub(shifted, code.add(above, above)), wide), shifted
                high = code.lshr(total, low)
                total = code.add(code.sub(total, code.shl(high, low)), code.shl(high, shift))
                stored = code.bitcast(
                    code.gep(sums.data, [code.add(first, index(j * _LANES))]), wide.as_pointer()
                )
                code.store(code.add(code.load(stored, align=4), total), stored, align=4)

    return types.void(sums, bitmaps, starts, amounts, *[types.int64] * 3), generate


_add_group: Any = intrinsic(_define_add_group)


def _prefetch(code: Any, pointer: Any) -> None:
    """A prefetch is only a hint, so the address may lie past the end of an array."""
    pointer, number = code.bitcast(pointer, cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
    read, keep, data = number(0), number(3), number(1)
    code.call(
        cgutils.get_or_insert_function(code.module, kind, "llvm.prefetch.p0"), [pointer, read, keep, data]
    )
