"""The statistics of a series of trials, once its last result is there."""

from collections.abc import Callable

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.result import Result
from photherm.analysis.core.trials import Trials
from photherm.analysis.runs.run_frames import Document


class TrialReport:
    """A Bluesky callback that follows the latest series whose plan has the argument ``trials``."""

    def __init__(self, analysis: LiveAnalysis, show: Callable[[Trials], object] = print) -> None:
        self._show = show
        self._starts: list[Document] = []
        self._failed: set[str] = set()
        self._results: dict[str, Result] = {}
        analysis.subscribe(self._take)

    def __call__(self, name: str, document: Document) -> None:
        if name == "stop" and document["exit_status"] != "success":
            self._failed.add(document["run_start"])
        elif name == "start" and "trials" in document.get("plan_args", {}):
            if self._starts and self._starts[0].get("series") != document.get("series"):
                self._starts, self._results = [], {}
            self._starts.append(document)

    def _take(self, result: Result) -> None:
        uid = result.provenance["run"]
        start = next((start for start in self._starts if start["uid"] == uid), None)
        if start and result.provenance["final"] and result.method == start["methods"][0]:
            self._results[uid] = Result(result.method) if uid in self._failed else result
            if len(self._results) == start["plan_args"]["trials"] and self.latest:
                self._show(self.latest)

    @property
    def latest(self) -> Trials | None:
        """The diffusivities that the series' first method has given so far."""
        done = [self._results[s["uid"]] for s in self._starts if s["uid"] in self._results]
        if not done:
            return None
        return Trials.of(done, reference=self._starts[0]["plan_args"].get("reference"))
