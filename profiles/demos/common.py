"""What the demos share: the session, the running commentary and the comparison with the truth."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.tables import text_table
from photherm.analysis.core.value import Value, readable
from photherm.profiles.session.session import Session


def _comment(result: Result) -> None:
    if not result.provenance["final"]:
        print(
            f"  live {result.method} estimate from {result.provenance['frames']} frames", flush=True
        )


@contextmanager
def demo_session(
    bench: str,
    out: Path,
    realtime: bool,
    overrides: Mapping[str, Any] | None = None,
    *,
    commentary: bool = True,
) -> Iterator[Session]:
    """Open a built-in bench whose data go in ``out/runs``."""
    with Session(bench, out / "runs", realtime=realtime, overrides=overrides) as session:
        height, width = session.camera.source.sensor.shape
        print(f"Simulated {bench} bench, {height} x {width} pixels", flush=True)
        if commentary:
            session.analysis.subscribe(_comment)
        yield session


def final_result(session: Session) -> Result:
    """Return the latest run's result, or raise the reason that it has none."""
    if (result := session.result).failure:
        raise InputError(result.failure)
    return result


def compare(rows: Iterable[tuple[str, float, Value]]) -> None:
    """Print a table of names, true values and estimates."""
    table = [("", "true", "estimated", "error", "")]
    for name, true, value in rows:
        shown, error = true * readable(value.unit)[0], 100 * (value.value / true - 1)
        flag = f"[{value.flag}]" if value.flag else ""
        table.append((name, f"{shown:.5g}", str(value), f"{error:+.2f} %", flag))
    print(f"\n{text_table(table, right=[1, 3])}")


def conclude(result: Result, out: Path) -> None:
    """Save a result and say where things are."""
    print(f"\nRun {result.provenance['run']}, {result.provenance['frames']} frames")
    print(f"Report: {result.save(out)}")
