"""``photherm check``."""

import sys
import textwrap
from typing import Annotated

import typer


def check(
    bench: Annotated[str, typer.Argument(help="A bench file, or the name of a simulated bench.")],
) -> None:
    """Connect to each instrument of a bench and say what answers. Nothing is fired."""
    from photherm.profiles.bench.file import load_bench
    from photherm.profiles.check.check import check_bench

    failed = []
    for finding in check_bench(load_bench(bench)):
        head = f"{finding.name:<7} {finding.verdict:<8} "
        lines = textwrap.wrap(finding.text, 82, break_long_words=False, break_on_hyphens=False)
        print(head + f"\n{'':<{len(head)}}".join(lines), flush=True)
        if finding.verdict == "FAILED":
            failed.append(finding.name)
    if failed:
        print(f"photherm: the bench is not ready; see {', '.join(failed)} above", file=sys.stderr)
        raise typer.Exit(2)
    print("The bench is ready. Nothing was fired.")
