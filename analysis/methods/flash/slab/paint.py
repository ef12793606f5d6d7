"""Finding the paint on a front face, where more than one fits the curve.

A coat cools the first frames if its effusivity is above the plate's, and warms them if it is
below. A search that starts on the wrong side does not cross over. It makes the paint thick and
like the plate, which adds to the plate's thickness and fits almost as well.
"""

from dataclasses import replace

from photherm.analysis.methods.flash.slab.mean_fit import MeanFit

EVEN_COAT_ERROR = 1e-4
"""The share of the rise by which even a good coat departs from the model.

On a metal the first frames rise a hundred times higher than the last. Weighed by their noise
alone, they would leave a valley too narrow for the search to follow.
"""
# Deviations from the guess: the guess itself, and a thin coat on either side of its effusivity.
_STARTS: tuple[dict[str, float], ...] = (
    {},
    {"coating.thickness": -1.0, "coating.conductivity": -1.0},
    {"coating.thickness": -1.0, "coating.conductivity": 1.0},
)
# These carry over to each start. A fault or a lag may have made up for the wrong paint.
_KEPT = ("log_rate", "biot", "amplitude", "baseline", "curvature")


def with_likeliest_paint(found: MeanFit) -> MeanFit:
    """Fit again from several paints, and return the most probable of all these fits."""
    fit, trials = found.fit, [found]
    kept = {name: fit.values[name] for name in _KEPT if name in fit.values}
    for deviations in _STARTS:
        paint = {
            name: fit.unknowns[name].prior + far * fit.unknowns[name].std
            for name, far in deviations.items()
        }
        start = replace(found, fit=replace(fit, values=kept | paint))
        trials.append(start.refitted(fit.unknowns, fit.inflation))
    return min(trials, key=lambda trial: trial.fit.cost)
