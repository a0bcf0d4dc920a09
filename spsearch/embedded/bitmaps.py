"""Adding numbers to the documents that bitmaps mark, with the processor's vector instructions.

numba does not find these instructions by itself, so this is written in LLVM's own terms, which any
processor can run.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spsearch.embedded.postings import BLOCK

_LANES = 16  # 32-bit sums in the widest registers. A bitmap has one 16-bit word for as many documents.
_AHEAD = 64  # Words: two cache lines. A processor cannot foresee sixty bitmaps being read at once.


def _add_marked(_: Any, sums: Any, bitmaps: Any, starts: Any, amounts: Any, first: Any) -> Any:
    """For each `i`, add `amounts[i]` to those of the `BLOCK` sums from `first` that bitmap `i` marks.

    That bitmap begins at word `starts[i]`. `sums` and `amounts` are int32; `bitmaps` is uint16.
    """

    def generate(context: Any, code: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[:4], values, strict=False)
        sums, bitmaps, starts, amounts = (context.make_array(kind)(context, code, v) for kind, v in arrays)
        first, index = values[4], values[4].type
        vector, mask = ir.VectorType(ir.IntType(32), _LANES), ir.VectorType(ir.IntType(1), _LANES)

        stored = [code.gep(sums.data, [code.add(first, index(d))]) for d in range(0, BLOCK, _LANES)]
        stored = [code.bitcast(pointer, vector.as_pointer()) for pointer in stored]
        running = [cgutils.alloca_once_value(code, code.load(pointer, align=4)) for pointer in stored]
        with cgutils.for_range(code, amounts.nitems) as loop:
            start, amount = (code.load(code.gep(array.data, [loop.index])) for array in (starts, amounts))
            amount = code.insert_element(vector(None), amount, index(0))
            amount = code.shuffle_vector(amount, amount, vector(None))  # Into every lane.
            words = code.gep(bitmaps.data, [code.add(start, code.udiv(first, index(_LANES)))])
            _prefetch(code, code.gep(words, [index(_AHEAD)]))
            for word, register in enumerate(running):
                marked = code.bitcast(code.load(code.gep(words, [index(word)])), mask)
                before = code.load(register)
                code.store(code.select(marked, code.add(before, amount), before), register)
        for register, pointer in zip(running, stored, strict=True):
            code.store(code.load(register), pointer, align=4)

    return types.void(sums, bitmaps, starts, amounts, types.int64), generate


add_marked: Any = intrinsic(_add_marked)


def _prefetch(code: Any, pointer: Any) -> None:
    """Only a hint, so the address may lie past the end of an array."""
    pointer, number = code.bitcast(pointer, cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
    read, keep, data = number(0), number(3), number(1)
    code.call(
        cgutils.get_or_insert_function(code.module, kind, "llvm.prefetch.p0"), [pointer, read, keep, data]
    )
