"""An estimate settling during the run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value, readable
from photherm.analysis.inputs.quantities import Quantity, positive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AGREEING = 3  # estimates in a row: two may agree by chance, and more prolong the heating


class Convergence:
    """Shows each live estimate of a value. Called, it says whether that is precise enough.

    It is, once the last three estimates are unflagged, have a relative noise within
    ``precision``, and agree to twice that. Uncertain inputs do not count: no amount of data
    shrinks them. Pass it to a plan as ``until``; a ``with`` block unsubscribes it at the end.

    Parameters
    ----------
    analysis
        The live analysis to follow, usually ``session.analysis``.
    precision
        A share of the value, such as 0.001 or "0.1 %". Without one it only shows.
    name
        The value to follow, in the first method that gives it.
    show
        Takes each line of text, on the analysis thread. None keeps it quiet.

    Attributes
    ----------
    history
        The number of frames and the estimate, for each result of the latest run.
    """

    def __init__(
        self,
        analysis: LiveAnalysis,
        precision: Quantity | None = None,
        *,
        name: str = "diffusivity",
        show: Callable[[str], object] | None = print,
    ) -> None:
        self.precision = None if precision is None else positive("precision", precision, "")
        if self.precision and self.precision >= 0.5:
            raise InputError(f'precision is relative: write "{precision} %" if that is meant')
        self.name = name
        self.history: list[tuple[int, Value]] = []
        self._analysis, self._show = analysis, show
        self._run = self._method = ""
        self._unsubscribe = analysis.subscribe(self._take)

    def _is_current(self, run: str) -> bool:
        latest = self._analysis.latest
        return latest is not None and latest.provenance["run"] == run

    def _take(self, result: Result) -> None:
        run = result.provenance["run"]
        if self.name not in result.values or not self._is_current(run):
            return
        if run != self._run:
            self.history, self._run, self._method = [], run, result.method
        frames, value = result.provenance["frames"], result.values[self.name]
        if result.method == self._method and not (self.history and self.history[-1][0] == frames):
            self.history.append((frames, value))
            if self._show:
                flag = f"  [{value.flag}]" if value.flag else ""
                self._show(f"{frames:>7} frames: {self.name} {value}{flag}")

    def __call__(self) -> bool:
        if not self.precision or not self._is_current(self._run):
            return False
        last = [value for _, value in self.history[-_AGREEING:]]
        if len(last) < _AGREEING:
            return False
        newest = last[-1].value
        allowed = self.precision * abs(newest)
        return all(
            not v.flag and v.noise <= allowed and abs(v.value - newest) <= 2 * allowed for v in last
        )

    def plot(self) -> "Figure":
        """Return a new pyplot figure of the history."""
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(layout="constrained")
        if self.history:
            frames, values = zip(*self.history, strict=True)
            factor, unit = readable(values[0].unit)
            noise = [factor * v.noise for v in values]
            axes.errorbar(frames, [factor * v.value for v in values], noise, fmt="o-", ms=3)
            axes.ticklabel_format(useOffset=False)
            axes.set(xlabel="frames", ylabel=f"{self.name} ({unit})" if unit else self.name)
        return figure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._analysis.results()  # the final estimate belongs in the history
        self._unsubscribe()
