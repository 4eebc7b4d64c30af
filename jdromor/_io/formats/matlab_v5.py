"""A table of contents for MATLAB's v5 to v7 files. SciPy decodes the arrays that are wanted.

SciPy alone can neither list nor skip the fields of a struct, and fails to list an object.
"""

import functools
import io
import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from jdromor._io.formats import variables
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Matrix, Variable, Variables

_HEADER_BYTES, _CHUNK = 128, 1 << 20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


class _Stream:
    """The bytes of one top-level variable, which are inflated as they are read."""

    def __init__(self, file: BinaryIO, start: int, order: str) -> None:
        self.file, self.start, self.order, self.position = file, start, order, 0
        file.seek(start)
        kind, size = self.integers(file.read(8))
        self.end, self.has_object = start + 8 + size, False
        self.inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self.inflater is None:
            file.seek(start)

    def read_some(self, limit: int) -> bytes:
        """Read up to `limit` bytes. The result is empty only at the end."""
        if self.inflater is None:
            return self.file.read(limit)
        while not self.inflater.eof:
            data = self.inflater.unconsumed_tail
            data = data or self.file.read(min(1 << 14, self.end - self.file.tell()))
            if (inflated := self.inflater.decompress(data, limit)) or not data:
                return inflated
        return b""

    def read(self, count: int, *, keep: bool = True) -> bytes:
        """Read exactly `count` bytes, or without `keep` skip them."""
        self.position += count
        if not keep and self.inflater is None:
            self.file.seek(count, io.SEEK_CUR)
            return b""
        kept = io.BytesIO()
        while count > 0:
            if not (data := self.read_some(min(count, _CHUNK))):
                raise ValueError("a variable ends early")
            count -= len(data)
            kept.write(data if keep else b"")
        return kept.getvalue()

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def element(self, *, keep: bool = True) -> bytes:
        """Read one tagged data element, and return its contents."""
        kind, size = self.integers(tag := self.read(8))
        if kind >> 16:  # up to four bytes share the tag's place
            return tag[4 : 4 + (kind >> 16)]
        return self.read(size + -size % 8, keep=keep)[:size]


def list_variables(path: Path) -> Variables:
    found: Variables = {}
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
        start, length = _HEADER_BYTES, path.stat().st_size
        while start < length:
            stream = _Stream(file, start, order)
            _walk(path, stream, None, found, 0)
            # Octave overstates the size of an object, unless it is compressed.
            is_overstated = stream.has_object and stream.inflater is None
            start = start + stream.position if is_overstated else stream.end
            if start > length:
                raise ValueError("a variable ends early")
    return found


def _walk(path: Path, stream: _Stream, name: str | None, found: Variables, depth: int) -> None:
    """List the array that comes next. If it is inside another, move on to its end."""
    begin = stream.position
    tag, size = stream.integers(stream.read(8))
    if tag != _MATRIX:
        raise ValueError("a variable is damaged")
    if size == 0:
        return
    flags = stream.integers(stream.element())[0]
    kind = flags & 0xFF
    shape = (1, 1) if kind == _OPAQUE else stream.integers(stream.element())
    own_name = stream.element().decode("latin1")
    if not (name := name or own_name):  # MATLAB's own store of objects
        return
    count = math.prod(shape)
    is_container = kind in (_CELL, _STRUCT, _OBJECT)
    if is_container and count <= variables.MAX_ITEMS and depth < variables.MAX_DEPTH:
        if kind != _STRUCT:
            label = "cell" if kind == _CELL else stream.element().decode("latin1")
            found[name] = variables.non_numeric(path, name, label, shape)
        stream.has_object |= kind == _OBJECT
        for member in _members(stream, name, kind, count):
            _walk(path, stream, member, found, depth + 1)
    elif is_container or kind in (_FUNCTION, _OPAQUE):
        label = "function" if kind == _FUNCTION else "collection"
        if kind == _OPAQUE:
            label = [stream.element(), stream.element()][1].decode("latin1")
        found[name] = variables.non_numeric(path, name, label, shape)
        if depth:
            stream.read(max(begin + 8 + size - stream.position, 0), keep=False)
    else:
        if depth:  # Octave's stated sizes can be wrong, so go by the parts
            for _ in range(1 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX_FLAG)):
                stream.element(keep=False)
        length = stream.position - begin if depth else None
        read = functools.partial(_read, path, stream.start, stream.order, begin, length)
        found[name] = Variable(shape, {_SPARSE: SPARSE, _CHAR: TEXT}.get(kind, DENSE), read)


def _members(stream: _Stream, name: str, kind: int, count: int) -> list[str]:
    """Return the full names of a cell's items or a struct's fields, in the file's order."""
    fields: list[str | None] = [None]
    if kind != _CELL:
        (width,), packed = stream.integers(stream.element()), stream.element().decode("latin1")
        fields = [
            packed[at : at + width].split("\0")[0] for at in range(0, len(packed), width or 1)
        ]
    return [variables.member_name(name, i, count, field) for i in range(count) for field in fields]


def _read(path: Path, start: int, order: str, begin: int, length: int | None) -> Matrix:
    """Hand SciPy a file that holds just this array. No `length` means the whole variable."""
    with path.open("rb") as file:
        header, stream = file.read(_HEADER_BYTES), _Stream(file, start, order)
        if length is None:
            file.seek(start)
            alone = header + file.read(stream.end - start)
        else:
            stream.read(begin, keep=False)
            alone = header + stream.read(length)
            while stream.inflater is not None and stream.read_some(_CHUNK):
                pass  # the checksum comes last
    (value,) = (
        one for one in scipy.io.loadmat(io.BytesIO(alone)).values() if hasattr(one, "shape")
    )
    return checked(value)


def checked(value: Matrix) -> Matrix:
    """Check the indices of a sparse matrix, since damaged ones would crash the process."""
    if not isinstance(value, np.ndarray):
        value = scipy.sparse.csc_array(value)
        value.check_format(full_check=True)
    return value
