"""Closing the gaps through which Bluesky lets a plan pass a suspender that is tripped."""

import asyncio
import functools
import time
from typing import Any

from bluesky import RunEngine
from bluesky.suspenders import SuspenderBase

from photherm.devices.core.status import WAIT_SLICE


@functools.cache
def hear_of_direct_installs(kind: type[RunEngine]) -> None:
    """Make ``suspender.install(RE)`` do as ``RE.install_suspender`` for engines of this kind.

    Bluesky tells the engine nothing of the former, so it starts plans while that is tripped.
    """
    install: Any = SuspenderBase.install

    @functools.wraps(install)
    def install_and_tell(suspender: Any, RE: Any, **options: Any) -> None:
        install(suspender, RE, **options)
        if isinstance(RE, kind):
            RE._suspenders.add(suspender)

    SuspenderBase.install = install_and_tell  # type: ignore[method-assign, assignment]


def bring_up_to_date(engine: RunEngine) -> None:
    """Before a plan, let each suspender see its signal, even one that has never changed."""

    async def update(suspender: Any, unseen: list[Any]) -> None:
        # From any other thread than the loop's, Bluesky gives up on these after 0.1 s.
        for value in unseen:
            suspender(value)
        suspender.get_futures()

    for suspender in engine.suspenders:
        if suspender.RE is not engine:  # suspender.remove() was called
            engine._suspenders.discard(suspender)
            continue
        blind = suspender._last_value is None and hasattr(suspender._sig, "get")
        unseen = [suspender._sig.get()] if blind and not suspender._implements_protocol else []
        asyncio.run_coroutine_threadsafe(update(suspender, unseen), engine.loop).result()


def tripped(engine: RunEngine) -> str:
    """Return why the engine's suspenders are tripped, or nothing if none is."""
    reasons = (s._get_justification() or repr(s) for s in engine.suspenders if s.tripped)
    return "; ".join(reasons)


def wait_until_clear(engine: RunEngine) -> None:
    """Before resuming, wait for the suspenders: Bluesky ignores a trip during a pause."""
    if reason := tripped(engine):
        print(f"{reason}\nThe plan resumes once that has cleared. Ctrl-C leaves it paused.")
        while tripped(engine):
            time.sleep(WAIT_SLICE)
