"""The memory of kernels: pointers into arrays, scratch buffers and tapes.

Scratch memory belongs to a table with one row for each buffer or tape, which holds its address and its
size in bytes. Each thread has a table of its own. It outlives a call, because the page faults of a
fresh tape take longer than the sweep that fills it.
"""

import ctypes
import mmap
import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from s2sad.jit.support.native import _WORD, _native, _Site

_BYTES = ir.IntType(8).as_pointer()
_LINE = 64
_HUGE_BYTES, _RETAINED_BYTES = 4 * 2**20, 256 * 2**20


class _Table:
    def __init__(self, rows: int) -> None:
        self.rows = np.zeros((rows, 2), np.int64)
        self.address = self.rows.ctypes.data
        self.free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))

    def __del__(self) -> None:
        for address in self.rows[:, 0].tolist():
            self.free(address)


class _Scratch(threading.local):
    def __init__(self, rows: int) -> None:
        self.table = _Table(rows)


def _cell(site: _Site, table: Any, row: Any, column: int) -> Any:
    builder = site.builder
    cells = builder.inttoptr(table, _WORD.as_pointer())
    return builder.gep(cells, [builder.add(builder.add(row, row), _WORD(column))])


def _enlarge(site: _Site, table: Any, row: Any, size: Any) -> Any:
    """Give a row at least `size` bytes, keeping its contents. Its address, or null if memory ran out."""
    builder = site.builder
    address, capacity = _cell(site, table, row, 0), _cell(site, table, row, 1)
    with builder.if_then(builder.icmp_unsigned("<", builder.load(capacity), size), likely=False):
        block = site.call("PyMem_RawRealloc", _WORD, builder.load(address), size)
        with builder.if_then(builder.icmp_unsigned("==", block, _WORD(0))):
            builder.ret(_BYTES(None))
        if hasattr(mmap, "MADV_HUGEPAGE"):  # as NumPy asks for its large arrays
            with builder.if_then(builder.icmp_unsigned(">=", size, _WORD(_HUGE_BYTES))):
                page = builder.and_(block, _WORD(-mmap.PAGESIZE))
                length = builder.add(size, builder.sub(block, page))
                site.call("madvise", ir.IntType(32), page, length, ir.IntType(32)(mmap.MADV_HUGEPAGE))
        builder.store(block, address)
        builder.store(size, capacity)
    return builder.load(address)


def _obtain(site: _Site, fresh: bool, table: Any, row: Any, size: Any) -> Any:
    """Call `_enlarge`. Fresh memory starts a cache line, and LLVM learns that nothing else points to it."""
    module, name = site.builder.module, "obtain_fresh" if fresh else "obtain"
    if name not in module.globals:
        function = site.define(name, _BYTES, [table, row, size])
        inner = site.inside(function)
        builder = inner.builder
        address = _enlarge(
            inner, function.args[0], function.args[1], builder.add(function.args[2], _WORD(_LINE))
        )
        if fresh:
            function.return_value.add_attribute("noalias")
            address = builder.and_(builder.add(address, _WORD(_LINE - 1)), _WORD(-_LINE))
        builder.ret(builder.inttoptr(address, _BYTES))
    pointer = site.builder.call(module.globals[name], [table, row, size])
    site.refuse(cgutils.is_null(site.builder, pointer), MemoryError)
    return pointer


def _bytes_of(site: _Site, element: Any) -> int:
    return int(site.context.get_abi_sizeof(site.context.get_data_type(element)))


def _pointer_to(element: Any) -> Any:
    """Flags lie in memory as bytes."""
    return types.CPointer(types.uint8 if element == types.boolean else element)


def _to_result(site: _Site, pointer: Any) -> Any:
    return site.builder.bitcast(pointer, site.context.get_value_type(site.signature.return_type))


@_native(lambda array: _pointer_to(array.dtype)(array))
def _entries(site: _Site, array: Any) -> Any:
    """The first entry of a contiguous array that the caller keeps alive."""
    return site.context.make_array(site.signature.args[0])(site.context, site.builder, array).data


@_native(lambda pointer, offset: pointer(pointer, types.int64))
def _at(site: _Site, pointer: Any, offset: Any) -> Any:
    return site.builder.gep(pointer, [offset])


@_native(lambda table, row, dtype, shape: _pointer_to(dtype.dtype)(table, types.int64, dtype, shape))
def _buffer(site: _Site, table: Any, row: Any, dtype: Any, shape: Any) -> Any:
    size = _WORD(_bytes_of(site, site.signature.return_type.dtype))
    for length in cgutils.unpack_tuple(site.builder, shape):
        size = site.exactly("mul", size, length)
    return _to_result(site, _obtain(site, True, table, row, size))


@_native(lambda pointer, count: types.void(pointer, types.int64))
def _clear(site: _Site, pointer: Any, count: Any) -> None:
    size = site.builder.mul(count, _WORD(_bytes_of(site, site.signature.args[0].dtype)))
    cgutils.memset(site.builder, pointer, size, 0)


@_native(lambda table, rows: types.void(table, types.int64))
def _trim(site: _Site, table: Any, rows: Any) -> None:
    """Free the memory beyond what a table may keep until the next call."""
    builder = site.builder
    kept = cgutils.alloca_once_value(builder, _WORD(0))
    with cgutils.for_range(builder, rows) as loop:
        address, capacity = (_cell(site, table, loop.index, column) for column in (0, 1))
        total = builder.add(builder.load(kept), builder.load(capacity))
        with builder.if_else(builder.icmp_unsigned(">", total, _WORD(_RETAINED_BYTES))) as (free, keep):
            with free:
                site.call("PyMem_RawFree", ir.VoidType(), builder.load(address))
                builder.store(_WORD(0), address)
                builder.store(_WORD(0), capacity)
            with keep:
                builder.store(total, kept)


# A tape is five words on the stack, which LLVM keeps in registers where it can.

_TAPE = types.CPointer(types.int64)
_START, _TOP, _CAPACITY, _TABLE, _ROW = range(5)


def _new_tape(site: _Site, *words: Any) -> Any:
    tape = cgutils.alloca_once(site.builder, _WORD, len(words))
    for field, word in enumerate(words):
        site.builder.store(word, _field(site, tape, field))
    return tape


def _field(site: _Site, tape: Any, field: int) -> Any:
    return site.builder.gep(tape, [_WORD(field)])


def _span(site: _Site, element: Any, count: Any) -> Any:
    """The bytes that `count` entries take on a tape, which are whole words."""
    size = site.builder.mul(count, _WORD(_bytes_of(site, element)))
    whole = _bytes_of(site, element) % 8 == 0
    return size if whole else site.builder.and_(site.builder.add(size, _WORD(7)), _WORD(-8))


def _place(site: _Site, tape: Any, element: Any, offset: Any) -> Any:
    start = site.builder.inttoptr(site.builder.load(_field(site, tape, _START)), _BYTES)
    pointer = site.context.get_data_type(element).as_pointer()
    return site.builder.bitcast(site.builder.gep(start, [offset]), pointer)


def _advance(site: _Site, tape: Any, element: Any, count: Any) -> Any:
    builder = site.builder
    start, top, capacity, table, row = (_field(site, tape, field) for field in range(5))
    offset = builder.load(top)
    end = builder.add(offset, _span(site, element, count))
    with builder.if_then(builder.icmp_unsigned(">", end, builder.load(capacity)), likely=False):
        room = builder.add(end, builder.lshr(end, _WORD(1)))
        block = _obtain(site, False, builder.load(table), builder.load(row), room)
        builder.store(builder.ptrtoint(block, _WORD), start)
        builder.store(room, capacity)
    builder.store(end, top)
    return _place(site, tape, element, offset)


def _retreat(site: _Site, tape: Any, element: Any, count: Any) -> Any:
    top = _field(site, tape, _TOP)
    offset = site.builder.sub(site.builder.load(top), _span(site, element, count))
    site.builder.store(offset, top)
    return _place(site, tape, element, offset)


@_native(lambda table, row: _TAPE(table, types.int64))
def _tape(site: _Site, table: Any, row: Any) -> Any:
    start, capacity = (site.builder.load(_cell(site, table, row, column)) for column in (0, 1))
    return _new_tape(site, start, _WORD(0), capacity, table, row)


@_native(lambda tape, value: types.void(tape, value))
def _push(site: _Site, tape: Any, value: Any) -> None:
    element = site.signature.args[1]
    site.context.pack_value(site.builder, element, value, _advance(site, tape, element, _WORD(1)))


@_native(lambda tape, dtype: dtype.dtype(tape, dtype))
def _pop(site: _Site, tape: Any, dtype: Any) -> Any:
    element = site.signature.return_type
    return site.context.unpack_value(site.builder, element, _retreat(site, tape, element, _WORD(1)))


def _on_tape(tape: Any, dtype: Any, count: Any) -> Any:
    return _pointer_to(dtype.dtype)(tape, dtype, types.int64)


@_native(_on_tape)
def _push_array(site: _Site, tape: Any, dtype: Any, count: Any) -> Any:
    """Room for `count` entries on top of the tape."""
    return _advance(site, tape, site.signature.return_type.dtype, count)


@_native(_on_tape)
def _pop_array(site: _Site, tape: Any, dtype: Any, count: Any) -> Any:
    return _retreat(site, tape, site.signature.return_type.dtype, count)


@_native(lambda tape: types.int64(tape))
def _count_words(site: _Site, tape: Any) -> Any:
    return site.builder.lshr(site.builder.load(_field(site, tape, _TOP)), _WORD(3))


@_native(lambda words, count: _TAPE(words, types.int64))
def _full_tape(site: _Site, words: Any, count: Any) -> Any:
    """A tape to pop from, over the words that an earlier kernel pushed."""
    size = site.builder.shl(count, _WORD(3))
    return _new_tape(site, site.builder.ptrtoint(words, _WORD), size)
