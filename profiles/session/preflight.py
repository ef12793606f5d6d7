"""Follows a plan's messages with no RunEngine and no hardware, and adds up what they would do.

It knows no device and no plan. Each device brings its own `Rehearsal`.
"""

import math
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bluesky.utils import Msg, ensure_generator

from photherm.analysis.core.errors import InputError
from photherm.devices.camera.disk import SPARE_BYTES
from photherm.devices.core.rehearsal import Timeline
from photherm.profiles.session.preflight_report import Preflight, prefixed

# A plan with more is taken to have no end. These take a few seconds, and no real plan comes near.
_MOST_MESSAGES = 500_000


class _Walk:
    """Goes through a plan. Every message is answered with None, as when a plan is listed."""

    def __init__(self, check_start: Callable[[Mapping[str, Any]], object]) -> None:
        self.check_start = check_start
        self.timeline = Timeline()
        self.runs = 0

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            with self.timeline.noting():
                yield
        except InputError as error:
            self.timeline.violations.append(str(error))

    def take(self, message: Msg) -> None:
        timeline, value = self.timeline, message.args[0] if message.args else None
        match message.command:
            case "open_run":
                self.runs += 1
                self.check_start(message.kwargs)
            case "sleep":
                timeline.pass_time(timeline.time + message.args[0])
            case "wait":
                timeline.pass_time(timeline.busy_until)
            case "null" if "expected_wait" in message.kwargs:
                self.expect(message.kwargs["expected_wait"], message.kwargs["after"])
            case "set" | "prepare":
                getattr(timeline.of(message.obj), message.command)(value)
            case "trigger" | "kickoff" | "complete":
                getattr(timeline.of(message.obj), message.command)()
            case "stop" | "unstage":
                timeline.of(message.obj).off()

    def expect(self, seconds: float, after: str | None) -> None:
        """Count a wait that the stub `expect_wait` announces."""
        timeline = self.timeline
        if after is None:
            timeline.time += seconds
            timeline.open_ended = True
        else:
            timeline.pass_time(timeline.last_heated.get(after, -math.inf) + seconds)

    def follow(self, plan: Iterable[Msg]) -> bool:
        """Take every message, and say whether the plan came to an end."""
        with closing(ensure_generator(plan)) as messages, self.noting():
            count = 0
            for message in islice(messages, _MOST_MESSAGES):
                count += 1
                with self.noting():
                    self.take(message)
            return count < _MOST_MESSAGES
        return True

    def finish(self) -> None:
        """Let the devices end their work, and switch off what the plan has left on."""
        self.timeline.pass_time(self.timeline.busy_until)
        for rehearsal in list(self.timeline.rehearsals.values()):
            with self.noting():
                rehearsal.off()


def _report(timeline: Timeline, runs: int, ends: bool, data: Path) -> Preflight:
    scale = 1.0 if ends else math.inf
    disk, free = scale * timeline.disk if timeline.disk else 0.0, shutil.disk_usage(data).free
    if disk and disk > free - SPARE_BYTES:
        need = prefixed(disk, "B") if ends else "space without end"
        timeline.violations.append(
            f"the frames {'may ' * timeline.open_ended}need {need}, and {data} has "
            f"{prefixed(free, 'B')} free, of which {prefixed(SPARE_BYTES, 'B')} is kept spare"
        )
    return Preflight(
        runs,
        timeline.frames,
        float(timeline.time if ends else math.inf),
        disk,
        free,
        MappingProxyType({name: float(scale * j) for name, j in timeline.energy.items() if j}),
        timeline.open_ended or not ends,
        tuple(dict.fromkeys(timeline.violations)),
        tuple(name for name, source in timeline.used.items() if not source.armed),
    )


def rehearse(
    plan: Iterable[Msg], data: Path, check_start: Callable[[Mapping[str, Any]], object]
) -> Preflight:
    """Use up a plan. ``check_start`` raises if a run's metadata would be refused."""
    if not isinstance(plan, Iterable) or isinstance(plan, str):
        raise InputError(
            "preflight takes a plan with its arguments: preflight(flash(camera, lamp))"
        )
    walk, ends = _Walk(check_start), True
    try:
        with walk.timeline.showing_on_clocks():
            ends = walk.follow(plan)
    except Exception as error:
        walk.timeline.violations.append(
            f"the plan raised {error!r}. If it needs readings, which are None here, dry-run it"
        )
    walk.finish()
    return _report(walk.timeline, walk.runs, ends, data)
