"""Each defect's numbers, with their uncertainties and flags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.flash.solid.fit.conditions import Conditions
from photherm.analysis.methods.flash.solid.fit.corrections import LEFT_ON_FINE_GRID
from photherm.analysis.methods.flash.solid.fit.joint import MISFIT_PATTERNS, Joint, Pattern
from photherm.analysis.methods.flash.solid.fit.scene import pixel_dot, systematic_energy
from photherm.analysis.methods.flash.solid.fit.single import excess_in
from photherm.analysis.methods.flash.solid.fit.slopes import delay_bounds, moved, resistance_bounds
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.flagging import is_determined

UNITS = {
    "depth": "m",
    "resistance": "m^2 K/W",
    "diameter": "m",
    "area": "m^2",
    "x": "m",
    "y": "m",
}
_NUDGE = 1e-4  # of a move, to find its effect on the quantities
# Beyond these relative uncertainties, which leave out those of the inputs, a number is flagged.
_TOLERANCES = {"depth": 0.06, "resistance": 0.2, "diameter": 0.06, "area": 0.12}
# The grid error that two grids share and so cannot show. These cover what is left in the
# accuracy study, as shares of each quantity.
_LEAST_GRID_ERROR = {"depth": 0.004, "resistance": 0.015, "diameter": 0.008, "area": 0.016}
_MISFIT = 0.06  # of a defect's own signal; the right kind leaves 2 %, and a wrong one 10 or more
_CHANCE = 5.0  # standard deviations by which a misfit must exceed what noise gives
_FEWEST_PIXELS = 3.0  # across a defect, for its outline to be more than the lens's blur
_NARROWEST = 1.0  # width over depth, in equal diffusion times; below it size trades for resistance
_AT_BOUND = 0.01  # relative distance
_MOSTLY = 0.5  # of a defect's pixels


@dataclass(frozen=True, eq=False)
class Finding:
    """A defect, and its quantities under the names of `UNITS`."""

    defect: Defect
    values: dict[str, Value]
    flag: Flag


def to_metres(conditions: Conditions, points: Floats) -> Floats:
    """Turn places (..., x and y) in a shot's pixels into the result's coordinates."""
    block = conditions.shot.block
    pixels = points * block + (block - 1) / 2 + conditions.setup.origin
    return np.asarray(pixels * conditions.values["pixel_size"])


def _quantities(conditions: Conditions, defect: Defect) -> Floats:
    plate = conditions.plate
    area, *centre = defect.outline.in_view(conditions.shot.shape)
    area *= plate.pixel_size**2
    resistance = np.nan if defect.kind == "hole" else plate.resistance(defect)
    sizes = plate.depth(defect.delay), resistance, np.sqrt(4 * area / np.pi), area
    return np.append(sizes, to_metres(conditions, np.array(centre)))


def _shifts(joint: Joint, shared: Floats, moves: Sequence[Floats]) -> Floats:
    """Return how each defect's quantities change with a move of everything."""
    before = joint.scene.conditions
    after = before.moved({u.name: _NUDGE * a for u, a in zip(joint.unknowns, shared, strict=True)})
    changes = [
        _quantities(after, moved(after.plate.carried(defect, before.plate), _NUDGE * move))
        - _quantities(before, defect)
        for defect, move in zip(joint.scene.defects, moves, strict=True)
    ]
    return np.array(changes) / _NUDGE


def _noise(joint: Joint, index: int) -> Floats:
    conditions, defect = joint.scene.conditions, joint.scene.defects[index]
    problem = joint.problems[index]
    nudged = [_quantities(conditions, moved(defect, _NUDGE * d)) for d in problem.slopes.directions]
    slopes = (np.array(nudged) - _quantities(conditions, defect)) / _NUDGE
    return np.asarray(np.sqrt((slopes * problem.solve(slopes)).sum(axis=0)))


def _grid_pattern(joint: Joint) -> Pattern:
    """Return the part of the grid's correction that is extrapolated, and so might be wrong."""
    scene = joint.scene
    doubt = np.zeros_like(scene.sound)
    for patch in scene.corrections[: len(scene.placed)]:
        patch.add_to(doubt, scene.conditions, LEFT_ON_FINE_GRID / (1 + LEFT_ON_FINE_GRID))
    return joint.absorbed(scene.comparison.effect(scene.cover * doubt))


def _sources(joint: Joint) -> Iterator[tuple[str, Floats]]:
    """Yield each shared source of error with its effect (defect, quantity)."""
    pattern = _grid_pattern(joint)
    shared = joint.shared_move(pattern)
    yield "grid", np.abs(_shifts(joint, shared, joint.defect_moves(pattern, shared)))
    sizes, axes = np.linalg.eigh(joint.covariance)
    moves = (axes * np.sqrt(np.maximum(sizes, 0))).T
    shifts = [_shifts(joint, move, joint.defect_moves(None, move)) for move in moves]
    yield "refined inputs", np.linalg.norm(shifts, axis=0)
    for n, (unknown, column) in enumerate(zip(joint.unknowns, joint.columns, strict=True)):
        if not unknown.refined:
            shared = -unknown.std * joint.shared_move(column)
            shared[n] = unknown.std
            yield unknown.name, np.abs(_shifts(joint, shared, joint.defect_moves(None, shared)))


def _misfit(joint: Joint, index: int) -> tuple[float, bool]:
    """Return the smooth residual's energy around a defect, and whether that is too much."""
    scene, window = joint.scene, joint.problems[index].window
    residual = scene.comparison.residual[:, *window]
    energy = systematic_energy(residual)
    own = scene.cover[:, *window] * excess_in(scene, scene.placed[index], window)
    signal = scene.compared(window, np.zeros_like(own)).effect(own)
    allowed = _MISFIT**2 * pixel_dot(signal, signal).sum() + _CHANCE * np.sqrt(residual.size)
    return energy, bool(energy > allowed)


def _own_flags(conditions: Conditions, defect: Defect) -> dict[str, Flag]:
    """Return the flags that a defect's place and size put on each quantity."""
    plate, outline, shot = conditions.plate, defect.outline, conditions.shot
    flag = Flag(0)
    scaled = type(outline)(outline.points / np.sqrt(plate.diffusivities))
    if outline.width < _FEWEST_PIXELS or scaled.width < _NARROWEST * defect.delay:
        flag |= Flag.POORLY_DETERMINED
    if np.isclose(defect.delay, delay_bounds(plate, defect), _AT_BOUND, 0).any():
        flag |= Flag.AT_BOUND
    if outline.reaches_border(shot.shape):
        flag |= Flag.EDGE
    cover = outline.on_pixels(shot.shape)
    if (cover * shot.usable).sum() < _MOSTLY * cover.sum():
        flag |= Flag.NO_SIGNAL
    flags = dict.fromkeys(UNITS, flag)
    limits = resistance_bounds(plate, defect)
    if defect.kind == "delamination" and np.isclose(defect.resistance, limits, _AT_BOUND, 0).any():
        flags["resistance"] |= Flag.AT_BOUND
    return flags


def findings(joint: Joint, settled: Sequence[bool], everywhere: Flag) -> list[Finding]:
    """Describe the defects of a finished fit, in reading order.

    Parameters
    ----------
    settled
        Whether each one had stopped moving.
    everywhere
        Flags that all of them get.
    """
    scene, found = joint.scene, []
    sources = dict(_sources(joint)) if scene.placed else {}
    for index, defect in enumerate(scene.defects):
        noise, (energy, misfits) = _noise(joint, index), _misfit(joint, index)
        common = everywhere | Flag.MISFIT * misfits | Flag.POORLY_DETERMINED * (not settled[index])
        flags, values, total = _own_flags(scene.conditions, defect), {}, Flag(0)
        for n, (name, value) in enumerate(
            zip(UNITS, _quantities(scene.conditions, defect), strict=True)
        ):
            if np.isnan(value):
                continue
            inputs = {source: float(shifts[index, n]) for source, shifts in sources.items()}
            inputs["grid"] = float(np.hypot(inputs["grid"], _LEAST_GRID_ERROR.get(name, 0) * value))
            inputs["misfit"] = float(noise[n] * np.sqrt(energy / MISFIT_PATTERNS))
            own = np.linalg.norm(
                [noise[n], inputs["grid"], inputs["misfit"], inputs["refined inputs"]]
            )
            flag = flags[name] | common
            if name in _TOLERANCES and own > _TOLERANCES[name] * value:
                flag |= Flag.POORLY_DETERMINED
                value = value if is_determined(value, own) else np.nan
            inputs = {source: std for source, std in inputs.items() if std}
            values[name] = Value(float(value), float(noise[n]), UNITS[name], inputs, flag.words)
            total |= flag
        found.append(Finding(defect, values, total))
    return _in_reading_order(found, scene.conditions.shot.shape)


def _in_reading_order(found: list[Finding], shape: tuple[int, ...]) -> list[Finding]:
    """Sort from left to right within rows. A row is all whose centres the topmost one spans."""

    def centre(finding: Finding) -> tuple[float, float]:
        return finding.defect.outline.in_view(shape)[1:]

    left, ordered = sorted(found, key=lambda finding: centre(finding)[1]), []
    while left:
        bottom = max(left[0].defect.outline.bounds[1, 1], centre(left[0])[1])
        row = [finding for finding in left if centre(finding)[1] <= bottom]
        ordered += sorted(row, key=lambda finding: centre(finding)[0])
        left = left[len(row) :]
    return ordered
