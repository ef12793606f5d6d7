"""Finding warm patches that the scene does not yet explain, and telling defects from stains."""

from collections.abc import Iterator

import contourpy
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.setup import DefectKind
from photherm.analysis.methods.flash.solid.fit.scene import (
    Placed,
    Scene,
    along_bins,
    pixel_dot,
    systematic_energy,
)
from photherm.analysis.methods.flash.solid.fit.single import excess_in
from photherm.analysis.methods.flash.solid.fit.slopes import allowed, fit_window
from photherm.analysis.methods.flash.solid.model.lighting import (
    cosine_view,
    ripple_fading,
    ripple_rates,
)
from photherm.analysis.methods.flash.solid.model.mesh import Singles
from photherm.analysis.methods.flash.solid.model.outline import Outline
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.robust_noise import robust_std

_SMOOTHINGS = (1.0, 3.0)  # pixels: for small defects, and for wide faint ones
_SCATTERS = 6.0  # noise passes this once in 1e9 tries, and an image makes about 1e6
_LEAST_CONTRAST = 0.005  # real plates and paints differ by about this much from place to place
_KNOWN_SHARE = 0.15  # of a known defect's excess nearby: its fit may still be off by that much
_KNOWN_REACH = 5  # pixels, the side of "nearby"
_TRACED_AT = 0.35  # of its peak, an excess is well above the noise and has not yet spread
_FLANK = 1.3  # a patch that leads up to this many times its own contrast is another's flank
_FEWEST_PIXELS = 5  # a blinking pixel, once smoothed, covers fewer
_MOST_PEAKS = 400  # tried in a round; each costs a pass over one image
_OVERHANG = 3  # pixels by which an outline that the image cuts starts beyond its edge
_START_POINTS = 48  # on a traced outline: as many as a fit ever uses
_START_RESISTANCE = 2.0  # times the cover's: midway, in its effect, between none and insulating
_ONSET_CONTRAST = 0.5  # up to this, 2 exp(-delay²/t) describes the contrast well
_PLAUSIBLE, _CONFIRMED = 0.3, 0.6  # shares of `buried_evidence`, after a first and a full fit
_SIGNIFICANT = 7.0  # standard deviations; a search tries about a million places and sizes
_LEFT_AT_BORDER = (
    0.4,
    0.2,
)  # `unexplained_share` after those fits; real defects leave a few per cent
_LEFT_INSIDE = 1.0  # with more, a defect is not even the main thing to be seen where it lies
_WIDEST_SAMPLE = 20_000  # pixels that are enough for a median


def _levelled(images: Singles, usable: NDArray[np.bool_]) -> tuple[Singles, Floats]:
    """Subtract each image's typical value. Also return its scatter, which defects hardly touch."""
    sample = images[:, usable][:, :: 1 + usable.size // _WIDEST_SAMPLE]
    level = np.median(sample, axis=1)
    scatter = [robust_std(row[row <= mid] - mid) for row, mid in zip(sample, level, strict=True)]
    return images - level[:, None, None], np.array(scatter)


def _traced(image: Singles, patch: NDArray[np.bool_], level: float) -> Outline:
    """Return the outer contour of a patch."""
    near = ndimage.binary_dilation(patch)
    values = np.pad(np.where(near, image, np.minimum(image, 0)), _OVERHANG, "edge")
    generator = contourpy.contour_generator(z=np.pad(values, 1), line_type="Separate")
    lines = (np.asarray(line) - _OVERHANG - 1 for line in generator.lines(level))
    return max((Outline.along(line, _START_POINTS) for line in lines), key=lambda o: o.area)


def _delay(age: Floats, curve: Singles, traced: int) -> float:
    """Estimate a depth from when the contrast sets in."""
    onset = min(traced, int(np.argmax(curve >= min(_ONSET_CONTRAST, curve[traced]) / 2)))
    return float(np.sqrt(age[onset] * np.log(2 / min(curve[onset], _ONSET_CONTRAST))))


def candidates(scene: Scene, kind: DefectKind) -> Iterator[Defect]:
    """Yield first guesses of further defects, the strongest first."""
    shot, plate = scene.conditions.shot, scene.conditions.plate
    unexplained = scene.contrast * shot.usable
    known = ndimage.maximum_filter(np.abs(scene.excess) / scene.sound, (1, *[_KNOWN_REACH] * 2))
    sound = np.median(scene.sound[:, ::4, ::4], axis=(1, 2))
    taken = np.zeros(shot.shape, bool)
    for defect in scene.defects:
        taken |= defect.outline.on_pixels(shot.shape) > 0.5
    inside_known = taken.copy()
    for smoothing in _SMOOTHINGS:
        smooth = ndimage.gaussian_filter(unexplained, (0, smoothing, smoothing))
        images, scatter = _levelled(smooth, shot.usable)
        least = np.maximum(_SCATTERS * scatter, _LEAST_CONTRAST).astype(np.float32)[:, None, None]
        clear = images > least + _KNOWN_SHARE * known
        clear[1:] &= clear[:-1].copy()  # heat lasts; a spike in one bin does not count
        clear[0] = False
        strength = (images * clear * sound[:, None, None]).max(axis=0)
        peaks = np.argwhere((strength > 0) & (strength == ndimage.maximum_filter(strength, 3)))
        for row, column in peaks[np.argsort(-strength[*peaks.T], kind="stable")][:_MOST_PEAKS]:
            if taken[row, column]:
                continue
            curve, shows = images[:, row, column], clear[:, row, column]
            traced = int(np.argmax(shows & (curve * sound >= _TRACED_AT * strength[row, column])))
            image = images[traced]
            labels, _ = ndimage.label((image > curve[traced] / 2) & ~inside_known)
            patch = labels == labels[row, column]
            if image[patch].max() > _FLANK * curve[traced] or (patch & taken).any():
                continue
            if patch.sum() < _FEWEST_PIXELS:
                continue
            taken |= patch
            delay = _delay(shot.age, curve, traced)
            outline = _traced(image * ~inside_known, patch, curve[traced] / 2)
            resistance = _START_RESISTANCE * plate.own_resistance(delay)
            yield allowed(plate, Defect(kind, outline, delay, resistance))


def buried_evidence(scene: Scene, counted: Placed | None, placed: Placed) -> tuple[float, float]:
    """Measure the part of a defect's excess that no pattern on the surface could imitate.

    A stain's ripples fade in a known way from the first instant, so that way is projected out.

    Returns
    -------
    share, significance
        How much of that part the frames show, about 1 for a defect and 0 for a stain, and by how
        many standard deviations of the noise.
    """
    conditions = scene.conditions
    plate, invert = conditions.plate, conditions.invert
    window = fit_window(plate, placed)
    without = scene.compared(window, -excess_in(scene, counted, window))
    own = without.effect(scene.cover[:, *window] * excess_in(scene, placed, window))
    shape = own.shape[1:]
    even = invert(plate.sound_transfer(invert.p)).astype(np.float32)
    fading = ripple_fading(plate, invert, conditions.shot.duration, ripple_rates(plate, shape))
    stains = along_bins(scene.whitening, (fading - 1) * even[:, None, None])
    plain = scene.whitening @ even
    stains -= np.multiply.outer(plain, np.tensordot(plain, stains, 1)) / (plain @ plain)
    stains /= np.sqrt(pixel_dot(stains, stains)) + np.finfo(np.float32).tiny
    to_cosines = cosine_view(shape).transposed
    own, seen = to_cosines(own), to_cosines(without.residual)
    own -= pixel_dot(own, stains) * stains
    energy, shown = (float(pixel_dot(own, other).sum(dtype=float)) for other in (own, seen))
    return (shown / energy, shown / np.sqrt(energy)) if energy else (0.0, 0.0)


def unexplained_share(scene: Scene, counted: Placed | None, placed: Placed) -> float:
    """Return the smooth residual around a defect, as a share of the defect's own signal."""
    window = fit_window(scene.conditions.plate, placed)
    own = excess_in(scene, placed, window)
    now = scene.compared(window, own - excess_in(scene, counted, window), levelled=True)
    signal = now.effect(scene.cover[:, *window] * own)
    energy = float(pixel_dot(signal, signal).sum(dtype=float))
    return float(np.sqrt(systematic_energy(now.residual) / energy)) if energy else np.inf


def is_real(scene: Scene, counted: Placed | None, placed: Placed) -> bool:
    """Say whether the frames bear a defect out. One that the scene has ``counted`` must do better.

    At the image's border, heat that comes from out of view can look like part of a defect.
    """
    share, significance = buried_evidence(scene, counted, placed)
    if share < (_CONFIRMED if counted else _PLAUSIBLE) or significance < _SIGNIFICANT:
        return False
    outline, shape = placed.defect.outline, scene.conditions.shot.shape
    if outline.reaches_border(shape):
        most = _LEFT_AT_BORDER[counted is not None]
        in_view = outline.in_view(shape)[0] > _FEWEST_PIXELS
        return bool(in_view and unexplained_share(scene, counted, placed) < most)
    return not counted or unexplained_share(scene, counted, placed) < _LEFT_INSIDE
