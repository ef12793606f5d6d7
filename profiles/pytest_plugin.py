"""The ``dry_run`` fixture. pytest imports this in every project, so it imports nothing heavy."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from photherm.profiles.session.session import Session


@pytest.fixture
def dry_run(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., "Session"]]:
    """Open photherm sessions in which an emulator stands in for every instrument.

    ``dry_run(bench, overrides=None, realtime=False)`` takes a bench file or a built-in bench's
    name. Each session keeps its data in a temporary folder, and is closed when the test ends.
    """
    from photherm.profiles.session.session import Session

    with ExitStack() as sessions:

        def open_session(
            bench: str | Path, overrides: Mapping[str, Any] | None = None, *, realtime: bool = False
        ) -> Session:
            data = tmp_path_factory.mktemp("photherm")
            session = Session(bench, data, overrides=overrides, realtime=realtime, dry_run=True)
            return sessions.enter_context(session)

        yield open_session
