"""Sparing a brief command the work that Python and the libraries do for long programs."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# These end soon and hold no instrument, so a little garbage costs them nothing.
_BRIEF_COMMANDS = "analyze", "view", "info", "export", "runs", "example"
# New objects between searches for cyclic garbage: more than a command's imports make.
_IF_BRIEF = 1_000_000
# The same for the other commands. One search then takes milliseconds, which no camera notices.
_IF_LONG = 50_000
# xarray and numba import these if they are installed, in case they should meet their arrays.
_OTHER_ARRAYS = "dask", "pint", "sparse", "awkward"


@contextmanager
def _hidden(*names: str) -> Iterator[None]:
    """Let some packages seem not to be installed."""
    sys.modules.update(dict.fromkeys(names))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in names:
            del sys.modules[name]


def _has_extensions() -> bool:
    from importlib.metadata import entry_points

    return any(group.startswith("photherm.") for group in entry_points().groups)


def _expect_only_numpy_arrays() -> None:
    """Have xarray and numba look for other kinds of array now, find none, and remember that."""
    with _hidden(*_OTHER_ARRAYS):
        import xarray as xr
        from numba.core import entrypoints

        xr.Dataset({"y": ("x", [0.0])}, {"x": [0.0]}).load()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba extension module")
            entrypoints.init_all()


def economise(arguments: list[str]) -> None:
    """Prepare a new process for a command. This takes a quarter off ``photherm analyze``."""
    is_new = sys.modules.keys().isdisjoint(("xarray", *_OTHER_ARRAYS))
    if not (is_new and arguments) or "--help" in arguments:
        return
    gc.set_threshold(_IF_BRIEF if arguments[0] in _BRIEF_COMMANDS else _IF_LONG)
    if arguments[0] != "shell":  # where a user's own objects may still need finalising
        atexit.register(gc.freeze)  # the last search, at exit, then passes over all the imports
    # No built-in method or reader uses other arrays, but those of other packages may.
    if arguments[0] == "analyze" and not _has_extensions():
        _expect_only_numpy_arrays()
