"""The statistics of a series of trials, once its last result is there."""

from collections.abc import Callable

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.callbacks.series import SeriesReport
from photherm.analysis.core.result import Result
from photherm.analysis.core.trials import Trials


class TrialReport(SeriesReport):
    """A Bluesky callback that follows the latest series whose plan has the argument ``trials``."""

    count_argument = "trials"

    def __init__(self, analysis: LiveAnalysis, show: Callable[[Trials], object] = print) -> None:
        super().__init__(analysis)
        self._show = show

    def _cut_short(self, result: Result) -> Result:
        return Result(result.method)

    def _finish(self, method: str) -> None:
        if method == self._first_method and (latest := self.latest):
            self._show(latest)

    @property
    def latest(self) -> Trials | None:
        """The diffusivities that the series' first method has given so far."""
        if not (done := self._done(self._first_method)):
            return None
        first = next(iter(self._starts.values()))
        return Trials.of(done, reference=first["plan_args"].get("reference"))
