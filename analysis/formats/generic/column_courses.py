"""What the numbers down a column say of it: whether they count the rows, or could be times."""

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.formats.generic.table import Table

_FIRST_ROWS = 50  # enough to tell a counter
# Times hardly ever fall, and they grow in even steps or else very nearly in line with the rows.
# A temperature that rises does neither.
_MOST_FALLING_TIMES, _EVEN_STEPS, _LEAST_CORRELATION_OF_TIMES = 0.02, 0.01, 0.9999
# A logger loses a row, or changes its rate, at far fewer than the remaining share of its steps.
_REGULAR_SHARE = 0.9
_SAME_STEP = 1e-4  # of a step: times at one rate differ only in their last digits
# Of the span. Jitter takes times less far from a straight line, and warming for half of a time
# constant takes a temperature further.
_FAR_FROM_EVEN = 0.05


def counting_step(table: Table, column: int) -> int:
    """Return the step in which a column counts up in whole numbers, or zero if it does not."""
    cells = (row[column] for row in table.rows[:_FIRST_ROWS] if column < len(row))
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells if cell]
    except ValueError:
        return 0
    if len(numbers) < 2 or not all(number.is_integer() for number in numbers):
        return 0
    steps = np.diff(numbers)
    step = int(np.median(steps))
    return step if step > 0 and np.mean(steps == step) >= _REGULAR_SHARE else 0


def known_numbers(table: Table, column: int, decimal: str | None) -> Floats:
    """Return a column's numbers, without its gaps."""
    cells = [[row[column] if column < len(row) else ""] for row in table.rows]
    numbers = table.numbers(cells, decimal)[:, 0]
    return np.asarray(numbers[np.isfinite(numbers)])


def runs_like_time(numbers: Floats) -> bool:
    """Say whether numbers grow in step with the rows."""
    if not numbers.size or not np.ptp(numbers):  # a clock too coarse to move
        return True
    steps = np.diff(numbers)
    if np.count_nonzero(steps < 0) > max(1, _MOST_FALLING_TIMES * steps.size) or steps.max() <= 0:
        return False
    low, high = np.percentile(steps[steps > 0], [25, 75])
    correlation = np.corrcoef(numbers, np.arange(numbers.size))[0, 1]
    return bool(high - low <= _EVEN_STEPS * low or correlation > _LEAST_CORRELATION_OF_TIMES)


def _is_nearly_straight(numbers: Floats) -> bool:
    line = np.linspace(numbers[0], numbers[-1], numbers.size)
    return bool(np.abs(numbers - line).max() <= _FAR_FROM_EVEN * np.ptp(numbers))


def could_be_time(numbers: Floats) -> bool:
    """Say whether an instrument spaces times so: evenly, at a few rates, or ever more widely."""
    if runs_like_time(numbers):
        return True
    steps = np.diff(numbers)
    if steps.min() <= 0:
        return _is_nearly_straight(numbers)
    kept_rate = np.isclose(steps[1:], steps[:-1], rtol=_SAME_STEP, atol=0)
    later = numbers[numbers > 0]
    return bool(
        _is_nearly_straight(numbers)
        or kept_rate.mean() >= _REGULAR_SHARE
        or (later.size > 2 and _is_nearly_straight(np.log(later)))
    )
