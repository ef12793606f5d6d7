"""FLIR .sfmov movies, with the rate from the .inc file beside them."""

import re
from pathlib import Path

import numpy as np

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.text_decoding import read_text
from photherm.analysis.formats.movie import Movie, check_size, strided, whole_frames
from photherm.analysis.inputs.read_options import ReadOptions

_TYPES = {
    "uint16": "u2",
    "int16": "i2",
    "uint32": "u4",
    "int32": "i4",
    "flt32": "f4",
    "flt64": "f8",
}
_ORDERS = {"lh": "<", "hl": ">"}


def _tags(text: str) -> dict[str, str]:
    return {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\S+) +(.*)$", text)}


def _rate(path: Path, tags: dict[str, str]) -> float | None:
    # The name in the header goes stale when the files are renamed, and may not leave the folder.
    named = re.split(r"[\\/:]", tags.get("include", ""))[-1]
    for companion in (path.with_suffix(".inc"), path.with_suffix(".INC"), path.parent / named):
        if companion.suffix.lower() == ".inc" and companion.is_file():
            tags = _tags(read_text(companion))
            break
    return float(tags["frate_0"].replace(",", ".")) if "frate_0" in tags else None


def read_sfmov(path: Path, options: ReadOptions) -> Movie:
    """Open the frames that follow the text header."""
    with path.open("rb") as file:
        head = file.read(2**20)
    if not (end := re.search(rb"(?im)^DATA\r?\n", head)):
        raise InputError(f"{path} is truncated or damaged: its header has no DATA line")
    tags = _tags(head[: end.start()].decode("latin-1"))
    if missing := {"xpixls", "ypixls", "datype", "bytord"} - tags.keys():
        raise InputError(f"{path} is damaged: its header lacks {', '.join(sorted(missing))}")
    tags = {"multi": "NoHeaders", "comprs": "None", **tags}
    known = {"DaType": _TYPES, "BytOrd": _ORDERS, "Multi": ["noheaders"], "ComPrs": ["none"]}
    for key, choices in known.items():
        if (value := tags[key.lower()]).lower() not in choices:
            raise InputError(f"{path}: {key} {value!r} cannot be read; export TIFF or CSV frames")
    dtype = _ORDERS[tags["bytord"].lower()] + _TYPES[tags["datype"].lower()]
    shape, claimed = (int(tags["ypixls"]), int(tags["xpixls"])), int(tags.get("numdps", 0))
    check_size(path, claimed, *shape)
    stride = shape[0] * shape[1] * np.dtype(dtype).itemsize
    count, warnings = whole_frames(path, path.stat().st_size - end.end(), stride, claimed)
    read = strided(path, end.end(), stride, shape, dtype)
    unit = tags.get("daunit", "a.u.") if "f" in dtype else "counts"
    return Movie("FLIR SFMOV", count, shape, read, unit, None, _rate(path, tags), warnings=warnings)
