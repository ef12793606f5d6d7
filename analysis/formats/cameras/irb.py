"""InfraTec .irb images and sequences."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.movie import (
    Movie,
    check_size,
    cut_short,
    one_by_one,
    read_at,
    same_shape,
)
from photherm.analysis.inputs.read_options import ReadOptions

# How a file starts, the code of an image's block, and the bytes in that block before the pixels.
_MARK, _IMAGE, _PIXELS = b"\xffIRB\0", 1, 1728
_EXPORT = "export it from IRBIS as ASCII frames"


class _Image(NamedTuple):
    offset: int
    length: int
    shape: tuple[int, int]
    compression: int
    days: float


def _image(path: Path, offset: int, length: int) -> _Image:
    head = read_at(path, offset, _PIXELS)
    depth, compression, width, height = struct.unpack_from("<4H", head)
    if compression > 1 or depth not in (0, 2):
        raise InputError(
            f"{path} uses compression {compression} with {depth} bytes a pixel, which cannot be "
            f"read with certainty; {_EXPORT}"
        )
    check_size(path, 1, height, width)
    plain = _PIXELS + 2 * width * height
    if length < plain - width * height if compression else length != plain:
        raise InputError(
            f"{path} is damaged: it claims {width} x {height} pixels in {length} bytes"
        )
    return _Image(
        offset, length, (height, width), compression, *struct.unpack_from("<d", head, 1624)
    )


def _index(path: Path) -> tuple[list[_Image], bool]:
    """Return the images of the file and of those appended to it, and whether it is whole."""
    images, start, size = list[_Image](), 0, path.stat().st_size
    others: set[int] = set()
    while size - start >= 33:
        head = read_at(path, start, 33)
        if not head.startswith(_MARK):
            if images and size - start < images[0].length // 8:
                break
            raise InputError(f"{path} is a video with blocks of unknown layout; {_EXPORT}")
        directory, count = struct.unpack_from("<II", head, 25)
        end = start + directory + 32 * count
        if end > size or directory < 33 or count > 2**20:
            break
        entries = struct.iter_unpack("<I4xiII12x", read_at(path, start + directory, 32 * count))
        for kind, _, offset, length in sorted(entries, key=lambda entry: entry[1]):
            if kind:
                end = max(end, start + offset + length)
            if kind == _IMAGE and start + offset + length <= size:
                images.append(_image(path, start + offset, length))
            elif kind != _IMAGE:
                others.add(length)
        start = end
    if others & {image.length for image in images}:
        raise InputError(f"{path} has image-sized blocks of an unknown kind; {_EXPORT}")
    return images, start == size


def _kelvin(path: Path, image: _Image) -> NDArray[Any]:
    block, pixels = read_at(path, image.offset, image.length), image.shape[0] * image.shape[1]
    table, body = np.frombuffer(block, "<f4", 256, 60), np.frombuffer(block, "u1", -1, _PIXELS)
    if image.compression:
        low, runs = body[:pixels], body[pixels : pixels + (body.size - pixels) // 2 * 2]
        totals = np.cumsum(runs[::2], dtype=np.int64)
        if pixels not in totals:
            raise InputError(f"{path}: the compressed pixels do not add up; {_EXPORT}")
        used = 2 * (int(np.searchsorted(totals, pixels)) + 1)
        high = np.repeat(runs[1:used:2], runs[:used:2])
    else:
        low, high = body[::2], body[1::2]
    kelvin = np.interp(high + low / 256, np.arange(256), table)
    return np.asarray(kelvin, np.float32).reshape(image.shape)


def read_irb(path: Path, options: ReadOptions) -> Movie:
    """Open the frames, in kelvin by each one's own table."""
    images, whole = _index(path)
    shape = same_shape(path, [image.shape for image in images])
    stamps = np.array([(image.days - images[0].days) * 86400 for image in images]).round(6)
    read = one_by_one(lambda n: _kelvin(path, images[n]))
    warnings = () if whole else (cut_short(len(images)),)
    return Movie("InfraTec IRB", len(images), shape, read, "K", stamps, warnings=warnings)
