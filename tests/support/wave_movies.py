"""Recordings of periodic heating, solved in time from the moment that the heating starts.

They share no code with the analysis, which works at one frequency: the bar is solved by
Crank-Nicolson, and the plate by the simulator's Fourier series, under a flat-topped beam.
"""

from functools import cache

import bar_movies
import numpy as np

from photherm.analysis import Recording
from photherm.simulators import Optics
from photherm.simulators.samples.plate import PlateSample

SHORT_BAR = {"length": 0.12, "width": 0.0254, "thickness": 0.00635}


def times(period, periods, frames_per_period, *, before=0.0, jitter=0.0, lost=0.0, seed=0):
    """Return frame times from ``before`` periods ahead of the heating."""
    random, step = np.random.default_rng(seed), period / frames_per_period
    time = np.arange(-before * period + 0.37 * step, periods * period, step)
    time += jitter * step * random.uniform(-0.5, 0.5, time.size)
    return time[random.random(time.size) >= lost]


def switching(period, end):
    """Return the edges of a square wave, and the change at each."""
    edges = np.arange(0, end, period / 2)
    return edges, (-1.0) ** np.arange(edges.size)


@cache
def _step_response(metal, end, bar, loss):
    return bar_movies.solve(
        metal, end, 1.0, lag=2.0, loss=loss, bar=dict(bar), nodes=161, steps=4000
    )


def bar_rise(metal, period, time, x, *, bar=SHORT_BAR, loss=10.0, swing=4.0, stop=np.inf):
    """Return the rise (time, x) of a bar whose heated end swings by about ``swing`` kelvin."""
    end = period * np.ceil(time[-1] / period)
    sides = {"width": bar["diameter"], "thickness": bar["diameter"]} if "diameter" in bar else {}
    solved, nodes, step = _step_response(metal, end, tuple((bar | sides).items()), loss)
    rise = sum(
        change * np.array([np.interp(time - edge, solved, node, left=0) for node in step.T]).T
        for edge, change in zip(*switching(period, min(end, stop)), strict=True)
    )
    rise *= swing / np.interp(period / 2, solved, step[:, 0])
    return np.array([np.interp(x, nodes, profile) for profile in rise])


def filmed_bar(metal, period, time, *, bar=SHORT_BAR, pixels=60, **heating):
    """Return the rise (time, y, x) of a bar that fills the image, and the setup."""
    pixel = bar["length"] / pixels
    rise = bar_rise(metal, period, time, pixel * (np.arange(pixels) + 0.5), bar=bar, **heating)
    return np.repeat(rise[:, None], 4, axis=1), {"period": period, "pixel_size": pixel, "bar": bar}


def filmed_spot(period, time, *, side=40, pixel=2e-4, beam=3e-4, peak=15.0, blur=0.6, **plate):
    """Return the rise (time, y, x) around a chopped spot, the setup and the sample."""
    sample = PlateSample(**plate)
    modes = sample.modes(Optics((side, side), pixel, blur))
    images = modes.images((side / 2 + 0.3) * pixel, (side / 2 - 1.2) * pixel, beam / 2)
    rise = (modes.weights(time, *switching(period, time[-1])) @ images).reshape(-1, side, side)
    swing = np.ptp(rise[time > time[-1] - period], axis=0).max()
    return peak * rise / swing, {"period": period, "pixel_size": pixel}, sample


def counted(time, rise, *, noise=0.03, shutter=0.0, seed=0):
    """Return a camera's recording in counts of 10 mK, with an offset that jumps 20 times."""
    random = np.random.default_rng(seed)
    kelvin = (
        293 + random.normal(0, 0.2, rise.shape[1:]) + rise + random.normal(0, noise, rise.shape)
    )
    kelvin += random.normal(0, shutter, 20)[np.arange(time.size) * 20 // time.size, None, None]
    counts = np.rint(100 * kelvin).astype(np.uint16)
    return Recording.from_arrays(time, counts, setup={"kelvin_per_count": 0.01})


def logged(time, rise, *, noise=0.02, seed=0):
    """Return a logger's recording of sensors (time, sensor), each with an offset of its own."""
    random = np.random.default_rng(seed)
    kelvin = 293 + random.normal(0, 1, rise.shape[1]) + rise + random.normal(0, noise, rise.shape)
    return Recording.from_arrays(time, kelvin[:, None], unit="K")
