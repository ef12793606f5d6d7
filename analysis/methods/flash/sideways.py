"""Finding the pixels whose heat flowed sideways, from how soft the edges of the regions are.

In one dimension a region ends as sharply as the lens allows. Sideways flow blurs its edge over a
diffusion length, and spoils every pixel that the blur reaches. The width is measured, so a sample
whose edges are sharp keeps its pixels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import TINY, Floats, Mask
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.setup import StackSetup

# Standard deviations of the blurs that are tried, in pixels. The first changes no pixel.
_WIDTHS = np.r_[0.1, 0.4 * 1.3 ** np.arange(19)]
_SUMMIT = 90  # percentile of a region's contrast that stands for its middle
_REACH = 3  # widths, beyond which a Gaussian blur has nothing left
# A measured width between these multiples of the diffusion length is put down to sideways flow.
# Narrower edges come from the lens, wider ones from a real change. The upper one leaves room for
# a laminate whose in_plane_conductivity was not given.
_NARROWEST, _WIDEST = 0.4, 4.0
# Pixels of blur that a focused lens stays under. A wider edge needs no diffusion length to match:
# that of a small defect, which empties early, is much narrower than the recording's.
LENS_WIDTH = 1.2
# The resistance rests on the latest frames, when the heat has spread further than on average.
_LATE_SPREAD = 1.2
_WIDEST_SPREAD = 1.5  # the most that `Edge.leak` has room for in its window
# Where this share of a pixel's heat has crossed the edge, its resistance is about 5 % off.
_SPOILING_LEAK = 0.02
_SAMPLED_PIXELS = 64  # give a region's mean curve well enough for its time scale

SIDEWAYS_WARNING = (
    "Heat flows sideways around the defects, which spoils {count} pixels near their edges. They "
    "are flagged. Use flash-3d, which models that flow, for their depth, size and resistance."
)


@dataclass(frozen=True)
class Edge:
    """A region's outline within a ``window`` of the image, and its ``width`` in pixels."""

    label: int
    window: tuple[slice, ...]
    inside: Mask
    width: float
    aspect: Floats

    def leak(self, spread: float = 1.0) -> Floats:
        """Return the share of each pixel's heat that came across the outline."""
        blurred = _blurred(self.inside, spread * self.width * self.aspect)
        return np.asarray(np.abs(blurred - self.inside))


def _blurred(inside: Mask, widths: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(inside.astype(float), widths, truncate=_REACH))


def _grown(box: tuple[slice, ...], pixels: float) -> tuple[slice, ...]:
    margin = int(np.ceil(pixels)) + 2
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def _outline(heat: Floats, region: Mask, level: float) -> Mask:
    """Return the part of a region that has over half of its contrast, and its dead pixels."""
    summit = np.percentile(heat[region & np.isfinite(heat)], _SUMMIT)
    inside = region & (heat > (level + summit) / 2)
    if (dead := np.isnan(heat)).any():
        inside |= dead & (ndimage.uniform_filter(inside.astype(float), 3) > 0.5)
    return np.asarray(inside)


def _explained(heat: Floats, blurred: Floats) -> float:
    """Return the correlation of the image with a blurred outline."""
    heat, blurred = heat - heat.mean(), blurred - blurred.mean()
    return float(heat @ blurred / (np.linalg.norm(heat) * np.linalg.norm(blurred) + TINY))


def _best_width(
    heat: Floats, inside: Mask, used: Mask, box: tuple[slice, ...], aspect: Floats
) -> float:
    """Widen the blur of an outline for as long as that brings it closer to the image."""
    window, score = None, 0.0
    for narrower, wider in pairwise(_WIDTHS):
        # The window grows by octaves, since a score holds only within one window.
        grown = _grown(box, _REACH * 2 ** np.ceil(np.log2(max(wider * aspect.max(), 2))))
        seen, outline, counted = heat[grown][used[grown]], inside[grown], used[grown]
        if grown != window:
            window, score = grown, _explained(seen, _blurred(outline, narrower * aspect)[counted])
        previous, score = score, _explained(seen, _blurred(outline, wider * aspect)[counted])
        if score <= previous:
            return float(narrower)
    return float(_WIDTHS[-1])


def measure_edges(heat: Floats, labels: NDArray[np.int32], setup: StackSetup) -> Iterator[Edge]:
    """Yield each region's edge, with the blur of its outline that best matches the image.

    Parameters
    ----------
    heat
        A map that grows in proportion to the heat that each pixel retains; NaN where unknown.
    labels
        Of the regions, with 0 for the background.
    """
    along_x, along_y = setup.layers[0].in_plane
    aspect = np.array([along_y / along_x, along_x / along_y]) ** 0.25
    outside = heat[(labels == 0) & np.isfinite(heat)]
    if not outside.size:
        return
    level = float(np.median(outside))
    known = np.isfinite(heat)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box is None:
            continue
        inside, near = np.zeros(labels.shape, bool), _grown(box, 0)
        inside[near] = _outline(heat[near], labels[near] == label, level)
        used = known & ((labels == label) | (labels == 0))
        width = _best_width(heat, inside, used, box, aspect)
        window = _grown(box, _REACH * _WIDEST_SPREAD * width * aspect.max())
        yield Edge(label, window, inside[window], width, aspect)


def _diffusion_length(curves: Curves, pixels: NDArray[np.intp], setup: StackSetup) -> float:
    """Return √(2at) in metres, for the mean age of the heat that some pixels retain."""
    mean = curves.pooled([pixels[:: 1 + pixels.size // _SAMPLED_PIXELS]]).mean(slice(None))[:, 0]
    age = np.maximum(curves.age, 0)
    heat = np.abs(mean - mean[0 if curves.age[0] < 0 else -1]) * np.sqrt(age)
    top = setup.layers[0]
    diffusivity = np.sqrt(np.prod(top.in_plane)) / top.heat_capacity
    return float(np.sqrt(2 * diffusivity * (heat @ age) / heat.sum()))


def spoilt_by_sideways_flow(
    heat: Floats, labels: NDArray[np.int32], curves: Curves, setup: StackSetup
) -> Mask:
    """Return the pixels, on either side of an edge, to which a model in depth does not apply."""
    spoilt = np.zeros(labels.shape, bool)
    numbers = np.arange(labels.size).reshape(labels.shape)
    for edge in measure_edges(heat, labels, setup):
        pixels = numbers[edge.window][edge.inside & np.isfinite(heat[edge.window])]
        if edge.width == _WIDTHS[0] or not pixels.size:
            continue
        width = np.sqrt(max(edge.width**2 - (setup.blur or 0) ** 2, 0))
        flows = width > LENS_WIDTH
        if setup.pixel_size:
            ratio = width * setup.pixel_size / _diffusion_length(curves, pixels, setup)
            flows = (flows or ratio > _NARROWEST) and ratio < _WIDEST
        if flows:
            spoilt[edge.window] |= edge.leak(_LATE_SPREAD) > _SPOILING_LEAK
    return spoilt
