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

    def _finish(self) -> None:
        if latest := self.latest:
            self._show(latest)

    @property
    def latest(self) -> Result | None:
        """The mean of what the series' first method has given so far."""
        results = self._done
        return None if all(result.failure for result in results) else combine(results)
