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

from jdromor._io.formats import stored
from jdromor._io.formats.stored import DENSE, SPARSE, TEXT, Matrix, Stored, Variables

_HEADER_BYTES, _CHUNK = 128, 1 << 20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


class _Stream:
    """The bytes of one top-level variable, inflated as they are passed."""

    def __init__(self, file: BinaryIO, start: int, order: str) -> None:
        self.file, self.start, self.order, self.position = file, start, order, 0
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8))
        self.end = start + 8 + size
        self.is_missized = False
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater is None:
            file.seek(start)

    def distrust_size(self) -> None:
        """Octave overstates an object's. That of compressed bytes is right all the same."""
        self.is_missized = self._inflater is None

    def _some(self, count: int) -> bytes:
        if self._inflater is None:
            return self.file.read(count)
        while not self._inflater.eof:
            data = self._inflater.unconsumed_tail
            data = data or self.file.read(min(1 << 14, self.end - self.file.tell()))
            if (inflated := self._inflater.decompress(data, count)) or not data:
                return inflated
        return b""

    def copy(self, count: int, target: io.BytesIO | None = None) -> None:
        self.position += count
        if target is None and self._inflater is None:
            self.file.seek(count, io.SEEK_CUR)
            return
        while count > 0:
            if not (data := self._some(min(count, _CHUNK))):
                raise ValueError("a variable ends early")
            count -= len(data)
            if target is not None:
                target.write(data)

    def read(self, count: int) -> bytes:
        self.copy(count, target := io.BytesIO())
        return target.getvalue()

    def verify(self) -> None:
        """The checksum comes last."""
        while self._inflater is not None and self._some(_CHUNK):
            pass

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def element(self, *, keep: bool = True) -> bytes:
        tag = self.read(8)
        kind, size = self.integers(tag)
        if kind >> 16:  # up to four bytes share the tag's place
            return tag[4 : 4 + (kind >> 16)]
        if keep:
            return self.read(size + -size % 8)[:size]
        self.copy(size + -size % 8)
        return b""


def list_variables(path: Path) -> Variables:
    found: Variables = {}
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
        start, length = _HEADER_BYTES, path.stat().st_size
        while start < length:
            stream = _Stream(file, start, order)
            _walk(path, stream, None, found, 0)
            start = start + stream.position if stream.is_missized else stream.end
            if start > length:
                raise ValueError("a variable ends early")
    return found


def _walk(path: Path, stream: _Stream, name: str | None, found: Variables, depth: int) -> None:
    """List the array that comes next. If it is within another, pass to its end."""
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
    if kind in (_CELL, _STRUCT, _OBJECT) and count <= stored.MAX_ITEMS and depth < stored.MAX_DEPTH:
        if kind != _STRUCT:
            label = "cell" if kind == _CELL else stream.element().decode("latin1")
            found[name] = stored.opaque(path, name, label, shape)
        if kind == _OBJECT:
            stream.distrust_size()
        for member in _members(stream, name, kind, count):
            _walk(path, stream, member, found, depth + 1)
    elif kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        label = "function" if kind == _FUNCTION else "collection"
        if kind == _OPAQUE:
            label = [stream.element(), stream.element()][1].decode("latin1")
        found[name] = stored.opaque(path, name, label, shape)
        if depth:
            stream.copy(max(begin + 8 + size - stream.position, 0))
    else:
        if depth:  # Octave's stated sizes can be wrong, so go by the parts
            for _ in range(1 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX_FLAG)):
                stream.element(keep=False)
        length = stream.position - begin if depth else None
        read = functools.partial(_read, path, stream.start, stream.order, begin, length)
        found[name] = Stored(shape, {_SPARSE: SPARSE, _CHAR: TEXT}.get(kind, DENSE), read)


def _members(stream: _Stream, name: str, kind: int, count: int) -> list[str]:
    if kind == _CELL:
        return [f"{name}{{{index + 1}}}" for index in range(count)]
    (width,), packed = stream.integers(stream.element()), stream.element()
    fields = [packed[at : at + width].split(b"\0")[0] for at in range(0, len(packed), width or 1)]
    return [
        f"{stored.element_name(name, index, count)}.{field.decode('latin1')}"
        for index in range(count)
        for field in fields
    ]


def _read(path: Path, start: int, order: str, begin: int, length: int | None) -> Matrix:
    """Hand SciPy a file that holds just this array. No `length` means the whole variable."""
    with path.open("rb") as file:
        alone = io.BytesIO()
        alone.write(file.read(_HEADER_BYTES))
        stream = _Stream(file, start, order)
        if length is None:
            file.seek(start)
            alone.write(file.read(stream.end - start))
        else:
            stream.copy(begin)
            stream.copy(length, alone)
            stream.verify()
    alone.seek(0)
    values = scipy.io.loadmat(alone).values()
    (value,) = (one for one in values if hasattr(one, "shape"))
    return checked(value)


def checked(value: Matrix) -> Matrix:
    if isinstance(value, np.ndarray):
        return value
    matrix = scipy.sparse.csc_array(value)
    matrix.check_format(full_check=True)  # damaged indices would otherwise crash the process
    return matrix
