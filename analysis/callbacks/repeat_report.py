"""The combined result of repeated shots, once the last one's result is there."""

from collections.abc import Callable

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.callbacks.series import SeriesReport
from photherm.analysis.core.repeats import combine
from photherm.analysis.core.result import Result


class RepeatReport(SeriesReport):
    """A Bluesky callback that follows the latest series whose plan has the argument ``repeats``."""

    count_argument, fewest = "repeats", 2

    def __init__(self, analysis: LiveAnalysis, show: Callable[[Result], object] = print) -> None:
        super().__init__(analysis)
        self._show = show

    def _mean(self, method: str) -> Result | None:
        results = self._done(method)
        return None if all(result.failure for result in results) else combine(results)

    def _finish(self, method: str) -> None:
        if mean := self._mean(method):
            self._show(mean)

    @property
    def latest(self) -> Result | None:
        """The mean of what the series' first method has given so far."""
        return self._mean(self._first_method)
