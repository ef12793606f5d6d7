"""Printing ± and µ where the output's code page lacks them, as redirected output on Windows may."""

import codecs
import sys
import unicodedata

_HANDLER = "photherm.spell"
_SPELLINGS = {
    "\N{PLUS-MINUS SIGN}": "+/-",
    "\N{MICRO SIGN}": "u",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\N{DEGREE SIGN}": "deg",
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MIDDLE DOT}": "*",
    "\N{SQUARE ROOT}": "sqrt",
}


def _in_ascii(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return f"^{plain}" if plain and name.startswith("SUPERSCRIPT") else plain or "?"


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def spell_out_missing_characters() -> None:
    """Make the standard streams write "+/-" or "um" in the place of what they cannot encode."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # UTF-8 lacks only the stray bytes of a file name, which surrogateescape passes on.
            passes = stream.errors != "strict" and codecs.lookup(stream.encoding).name == "utf-8"
            if not passes:
                stream.reconfigure(errors=_HANDLER)
