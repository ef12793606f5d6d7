"""The smallest bench and the shortest shot of every plan, and what the emulators saw of them."""

from photherm import plans

_TINY = {"width": 12, "height": 12, "blur": 0}
_SPOT = {"power": 0.04, "pulse_duration": 0.2, "interval": 0.25}
_STEP = {
    "voltage": 6,
    "rise": None,
    "duration": 8,
    "before": 0.2,
    "before_rate": 20,
    "methods": (),
}
_CYCLES = {"periods": 2, "settling_periods": 0, "methods": ()}
_REGIONS = {
    "tape_region": {"x": [0, 5], "y": [0, 6]},
    "surface_region": {"x": [6, 12], "y": [0, 6]},
}


def tiny(bench, **sections):
    """Overrides that make a built-in bench quick."""
    overrides = {
        "flash": {"camera": {"pixel_size": "6 mm", "frame_rate": 50, "source": _TINY}},
        "spots": {
            "camera": {"frame_rate": 50, "source": {"width": 40, "height": 40}},
            "galvo": {"centre": [4.875e-3, 4.875e-3]},
        },
        "line-scan": {"camera": {"pixel_size": "8 mm", "frame_rate": 25, "source": _TINY}},
        "step": {"camera": {"pixel_size": "25 mm", "frame_rate": 20, "source": _TINY}},
    }[bench]
    samples = {
        "spots": {"tiles": [{"x": 0, "y": 0, "width": 0.1, "height": 0.1, "along": 6e-7}]},
        "line-scan": {"inserts": [], "cell_size": 0.01},
    }
    overrides["simulation"] = {"speed": 5000, "sample": samples.get(bench, {})}
    for name, section in sections.items():
        overrides[name] = {**overrides.get(name, {}), **section}
    return overrides


def _laser(session):
    return session.camera, session.galvo, session.laser


PLANS = {
    "flash": (
        "flash",
        lambda s: plans.flash(s.camera, s.lamp, duration=2, repeats=2, cooling=0, methods=()),
    ),
    "spot_grid": (
        "spots",
        lambda s: plans.spot_grid(
            *_laser(s), [(2e-3, 8e-3)] * 2, counts=(2, 1), passes=2, cooling=5, methods=(), **_SPOT
        ),
    ),
    "spot_list": (
        "spots",
        lambda s: plans.spot_list(*_laser(s), [(3e-3, 3e-3), (7e-3, 6e-3)], methods=(), **_SPOT),
    ),
    "calibrate_galvo": ("spots", lambda s: plans.calibrate_galvo(*_laser(s), power=0.04)),
    "line_scan": (
        "line-scan",
        lambda s: plans.line_scan(*_laser(s), power=20, speed=0.1, after=0.5, methods=()),
    ),
    "step": ("step", lambda s: plans.step(s.camera, s.supply, **_STEP)),
    "step_trials": (
        "step",
        lambda s: plans.step_trials(s.camera, s.supply, trials=2, cooled=50, **_STEP),
    ),
    "chopped_spot": (
        "spots",
        lambda s: plans.chopped_spot(
            *_laser(s), power=0.04, period=[0.2] * 2, cooling=5, **_CYCLES
        ),
    ),
    "cycled_heater": (
        "step",
        lambda s: plans.cycled_heater(s.camera, s.supply, voltage=6, period=4, **_CYCLES),
    ),
    "emissivity_check": (
        "step",
        lambda s: plans.emissivity_check(s.camera, readings=4, setup=_REGIONS, md={"methods": []}),
    ),
    "calibrate_lens": (
        "step",
        lambda s: plans.calibrate_lens(s.camera, pitch=0.01, frames=160, md={"methods": []}),
    ),
}
"""By name: the bench, and what makes the plan for a session on it."""


def delivered(session):
    """Return the joules that each emulated source has given so far."""
    world, joules = session.world, {}
    now = world.clock.now()
    if lamp := world.emulators.get("lamp"):
        joules["lamp"] = len(lamp.flashes()) * session.bench.instruments["lamp"].energy
    if laser := world.emulators.get("laser"):
        joules["laser"] = float(laser.light().integral(now))
    if "supply" in world.emulators:
        joules["supply"] = float(world.wires["heater"].integral(now))
    return joules


def still_on(session):
    """Name every output of the emulators that is on, or is due to come on."""
    world = session.world
    now = world.clock.now()
    on = [name for name in ("laser", "supply") if getattr(world.emulators.get(name), "on", False)]
    for line in ("port0/line0", "port0/line1"):
        wire = world.wires[line]
        if wire.at(now) or wire.levels[wire.times > now].any():
            on.append(line)
    return on


def traffic(session):
    """Return something that changes whenever an emulator is spoken to or a wire moves."""
    world = session.world
    lines = [len(e.server.received) for e in world.emulators.values() if hasattr(e, "server")]
    return lines, [world.wires[name] for name in ("port0/line0", "port0/line1", "ao0", "ao1")]
