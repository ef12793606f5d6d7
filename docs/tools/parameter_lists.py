"""A griffe extension that shows the parameters of a docstring as they are written.

One entry often describes several, as in ``daq, gate``. griffe would repeat it for each, and give
them all the type and the default of the first. The signature above the list has the true ones.
"""

import re
from typing import Any

import griffe

SECTION = re.compile(r"^(Parameters|Attributes)\n-+\n((?:\S.*\n(?: .*\n)+)+)", re.M)
ENTRY = re.compile(r"^(\S.*)\n((?: .*\n)+)", re.M)


class ParameterLists(griffe.Extension):
    """Turns the sections Parameters and Attributes into Markdown before they are parsed."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = SECTION.sub(as_list, obj.docstring.value + "\n").rstrip()


def as_list(section: re.Match[str]) -> str:
    """Return a section as a heading and a list."""
    items = [
        f"- **`{names.replace(', ', '`, `')}`** – {' '.join(description.split())}\n"
        for names, description in ENTRY.findall(section[2])
    ]
    return f"**{section[1]}:**\n\n{''.join(items)}"
