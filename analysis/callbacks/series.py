"""Following the runs that one plan makes in a row."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.result import Result
from photherm.analysis.inputs.metadata import method_names
from photherm.analysis.runs.run_frames import Document


class SeriesReport(ABC):
    """A Bluesky callback that collects each method's results in the latest series."""

    count_argument: ClassVar[str]
    """The plan's argument that says how many runs the series has."""
    fewest: ClassVar[int] = 1
    """A plan with fewer runs is not followed."""

    def __init__(self, analysis: LiveAnalysis) -> None:
        self._starts: dict[str, Document] = {}
        self._failed: set[str] = set()
        self._results: dict[tuple[str, str], Result] = {}
        analysis.subscribe(self._take)

    def __call__(self, name: str, document: Document) -> None:
        if name == "stop" and document["exit_status"] != "success":
            self._failed.add(document["run_start"])
        elif name == "start" and self._count(document) >= self.fewest:
            if not all(self._continues(old, document) for old in self._starts.values()):
                self._starts, self._results = {}, {}
            self._starts[document["uid"]] = document

    def __contains__(self, uid: object) -> bool:
        return uid in self._starts

    def _continues(self, old: Document, new: Document) -> bool:
        """Say whether two runs are of one plan. A user may give many plans the same ``series``."""
        alike = all(old.get(key) == new.get(key) for key in ("series", "sample"))
        return alike and len(self._starts) < self._count(old)

    def _count(self, start: Document) -> int:
        count = start.get("plan_args", {}).get(self.count_argument)
        return count if isinstance(count, int) else 0

    def _take(self, result: Result) -> None:
        start = self._starts.get(uid := result.provenance["run"])
        if start and result.provenance["final"]:
            kept = self._cut_short(result) if uid in self._failed else result
            self._results[uid, result.method] = kept
            if len(self._done(result.method)) == self._count(start):
                self._finish(result.method)

    @property
    def _first_method(self) -> str:
        """The name of the series' first method, or empty."""
        starts = list(self._starts.values())
        return next((name for start in starts for name in method_names(start.get("methods"))), "")

    def _done(self, method: str) -> list[Result]:
        """Return a method's results so far, in the order of the runs."""
        found = (self._results.get((uid, method)) for uid in list(self._starts))
        return [result for result in found if result]

    def _cut_short(self, result: Result) -> Result:
        """Return what stands for the result of a run that failed."""
        return replace(result, failure="the run did not finish")

    @abstractmethod
    def _finish(self, method: str) -> None:
        """Show what a method has given, now that its last result is there."""
