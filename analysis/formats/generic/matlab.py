"""MATLAB's .mat files up to version 7.

SciPy's reader loads every variable whole and trusts the sizes in the file. This one only finds
where the numbers lie.
"""

import math
import struct
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.exported_metadata import LABEL, labelled
from photherm.analysis.formats.generic.arrays import Array, mapped, movie_among, stacked
from photherm.analysis.formats.movie import Movie
from photherm.analysis.inputs.read_options import ReadOptions

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15  # the format's codes for these two kinds of element
# The format's codes for classes of array, and the bit that marks a complex one.
_CELL, _STRUCT, _CHAR, _DOUBLE, _LAST_NUMERIC, _COMPLEX = 1, 2, 4, 6, 15, 0x800
# Bytes to read at once, which bounds the memory; and the most that a variable can inflate to, since
# the format gives its size in 32 bits.
_CHUNK, _MOST_BYTES = 2**20, 2**32


class _Element(NamedTuple):
    kind: int
    start: int
    size: int


class _Parser:
    def __init__(self, file: IO[bytes], home: Path | IO[bytes], order: str) -> None:
        self.file, self.home, self.order = file, home, order
        self.arrays: dict[str, Array] = {}
        self.label = ""

    def content(self, element: _Element) -> bytes:
        self.file.seek(element.start)
        return self.file.read(min(element.size, _CHUNK))

    def elements(self, start: int, end: int) -> Iterator[_Element]:
        while start + 8 <= end:
            kind, size = struct.unpack(f"{self.order}II", self.content(_Element(0, start, 8)))
            if kind >> 16:  # up to four bytes share the tag
                yield _Element(kind & 0xFFFF, start + 4, min(kind >> 16, 4))
                size = 0
            elif not kind or start + 8 + size > end:
                raise ValueError("a variable claims more than the file holds; is it truncated?")
            else:
                yield _Element(kind, start + 8, size)
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def matrix(self, element: _Element, name: str | None = None) -> Array | None:
        """Return a numeric variable, and note it and all in it under their names."""
        if element.kind != _MATRIX or not element.size:
            return None
        parts = self.elements(element.start, element.start + element.size)
        (flags,) = struct.unpack_from(f"{self.order}I", self.content(next(parts)))
        if (kind := flags & 0xFF) > _LAST_NUMERIC:
            return None
        shape = tuple(np.frombuffer(self.content(next(parts)), f"{self.order}u4").tolist())
        own = self.content(next(parts)).decode("latin-1")
        name, found = own if name is None else name, None
        if kind == _STRUCT and math.prod(shape) == 1:
            (width,) = struct.unpack(f"{self.order}I", self.content(next(parts)))
            fields = self.content(next(parts)).decode("latin-1")
            for n, part in enumerate(parts):
                field = fields[n * width : (n + 1) * width].partition("\0")[0]
                self.matrix(part, name and f"{name}/{field}")
        elif kind == _CELL and math.prod(shape) == max(shape):
            cells = [self.matrix(part, "") for part in parts]
            found = stacked([cell for cell in cells if cell]) if all(cells) else None
        elif kind == _CHAR and name == LABEL:
            self.label = self.content(next(parts)).replace(b"\0", b"").decode()
        elif kind >= _DOUBLE and not flags & _COMPLEX and math.prod(shape):
            numbers = next(parts)
            dtype = np.dtype(self.order + _TYPES[numbers.kind])
            if math.prod(shape) * dtype.itemsize != numbers.size:
                raise ValueError(f"{name} claims {shape} numbers in {numbers.size} bytes")
            found = mapped(self.home, numbers.start, shape, dtype, "F")
        if found and name:
            self.arrays[name] = found
        return found

    def inflate(self, element: _Element, scratch: IO[bytes]) -> None:
        self.file.seek(element.start)
        inflater, left, limit = zlib.decompressobj(), element.size, scratch.tell() + _MOST_BYTES
        while not inflater.eof:
            packed = inflater.unconsumed_tail
            if not packed:
                packed = self.file.read(min(left, _CHUNK))
                left -= len(packed)
            written = scratch.write(inflater.decompress(packed, 8 * _CHUNK))
            if not (packed or written or inflater.eof) or scratch.tell() > limit:
                raise ValueError("a compressed variable does not end")
        scratch.write(bytes(-scratch.tell() % 8))


def read_matlab(path: Path, options: ReadOptions) -> Movie:
    """Open the named variable, or the only movie. Compressed ones unpack to a scratch file."""
    scratch = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the movie)
    try:
        with path.open("rb") as file:
            if not (order := {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])):
                raise InputError(f"{path} is truncated or damaged: its header has no byte order")
            plain, packed = _Parser(file, path, order), _Parser(scratch, scratch, order)
            for element in plain.elements(128, path.stat().st_size):
                if element.kind == _COMPRESSED:
                    plain.inflate(element, scratch)
                else:
                    plain.matrix(element)
        scratch.flush()
        for element in packed.elements(0, scratch.tell()):
            packed.matrix(element)
        arrays, stated = plain.arrays | packed.arrays, plain.label or packed.label
        if stated:
            arrays["frames"] = replace(arrays["frames"], axes="yxt")
        movie = labelled(movie_among(path, "MATLAB 5", arrays, options, "yxt"), stated)
    except BaseException:
        scratch.close()
        raise
    weakref.finalize(movie.read, scratch.close)
    return movie
