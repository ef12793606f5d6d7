"""The combined result of repeated shots, once the last one's result is there."""

from collections.abc import Callable
from dataclasses import replace

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.repeats import combine
from photherm.analysis.core.result import Result
from photherm.analysis.runs.run_frames import Document


class RepeatReport:
    """A Bluesky callback that follows the latest series whose plan has the argument ``repeats``."""

    def __init__(self, analysis: LiveAnalysis, show: Callable[[Result], object] = print) -> None:
        self._show = show
        self._starts: dict[str, Document] = {}
        self._failed: set[str] = set()
        self._results: dict[str, Result] = {}
        analysis.subscribe(self._take)

    def __call__(self, name: str, document: Document) -> None:
        if name == "stop" and document["exit_status"] != "success":
            self._failed.add(document["run_start"])
        elif name == "start" and document.get("plan_args", {}).get("repeats", 1) > 1:
            if any(
                start.get("series") != document.get("series") for start in self._starts.values()
            ):
                self._starts, self._results = {}, {}
            self._starts[document["uid"]] = document

    def _take(self, result: Result) -> None:
        start = self._starts.get(uid := result.provenance["run"])
        if start and result.provenance["final"] and [result.method] == start["methods"][:1]:
            cut_short = replace(result, failure="the run did not finish")
            self._results[uid] = cut_short if uid in self._failed else result
            if len(self._results) == start["plan_args"]["repeats"] and (latest := self.latest):
                self._show(latest)

    @property
    def latest(self) -> Result | None:
        """The mean of what the series' first method has given so far."""
        results = [self._results[uid] for uid in list(self._starts) if uid in self._results]
        return None if all(result.failure for result in results) else combine(results)
