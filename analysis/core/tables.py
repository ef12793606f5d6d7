"""Tables as plain text, for terminals, logs and ``repr``."""

import io
from collections.abc import Collection, Iterable, Sequence

_UNLIMITED = 10_000  # columns: a line is left for the terminal to wrap, so that it can be searched


def text_table(
    rows: Iterable[Sequence[object]], *, right: Collection[int] = (), indent: int = 0
) -> str:
    """Line up rows of cells, two spaces apart. A cell may have several lines.

    Parameters
    ----------
    right
        The columns, counted from 0, that are aligned to the right.
    indent
        Spaces before every line.
    """
    from rich.console import Console  # slow to import, and `photherm --help` needs none of it
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))  # users' text is never markup
    for number, column in enumerate(table.columns):
        column.justify = "right" if number in right else "left"
    text = io.StringIO()
    Console(file=text, width=_UNLIMITED, color_system=None, force_jupyter=False).print(table)
    return "\n".join((" " * indent + line).rstrip() for line in text.getvalue().splitlines())
