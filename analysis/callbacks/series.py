"""Following the runs that one plan makes in a row."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.result import Result
from photherm.analysis.runs.run_frames import Document


class SeriesReport(ABC):
    """A Bluesky callback that collects the first method's results in the latest series."""

    count_argument: ClassVar[str]
    """The plan's argument that says how many runs the series has."""
    fewest: ClassVar[int] = 1
    """A plan with fewer runs is not followed."""

    def __init__(self, analysis: LiveAnalysis) -> None:
        self._starts: dict[str, Document] = {}
        self._failed: set[str] = set()
        self._results: dict[str, Result] = {}
        analysis.subscribe(self._take)

    def __call__(self, name: str, document: Document) -> None:
        if name == "stop" and document["exit_status"] != "success":
            self._failed.add(document["run_start"])
        elif name == "start" and self._count(document) >= self.fewest:
            if any(old.get("series") != document.get("series") for old in self._starts.values()):
                self._starts, self._results = {}, {}
            self._starts[document["uid"]] = document

    def _count(self, start: Document) -> int:
        count = start.get("plan_args", {}).get(self.count_argument)
        return count if isinstance(count, int) else 0

    def _take(self, result: Result) -> None:
        start = self._starts.get(uid := result.provenance["run"])
        if start and result.provenance["final"] and [result.method] == start["methods"][:1]:
            self._results[uid] = self._cut_short(result) if uid in self._failed else result
            if len(self._results) == self._count(start):
                self._finish()

    @property
    def _done(self) -> list[Result]:
        """The results so far, in the order of the runs."""
        return [self._results[uid] for uid in list(self._starts) if uid in self._results]

    def _cut_short(self, result: Result) -> Result:
        """Return what stands for the result of a run that failed."""
        return replace(result, failure="the run did not finish")

    @abstractmethod
    def _finish(self) -> None:
        """Show what the series has given, now that its last result is there."""
