"""Bench files, the session that is wired from one, the catalog, the shell and the command line."""

from typing import TYPE_CHECKING, Any

from photherm.analysis.core.lazy import exports

if TYPE_CHECKING:
    from photherm.profiles.batches.run import batch
    from photherm.profiles.catalog.catalog import Catalog
    from photherm.profiles.live.view import LiveView
    from photherm.profiles.session.session import Session

__all__ = ["Catalog", "LiveView", "Session", "batch"]

__getattr__ = exports(
    __name__,
    {
        "Catalog": "catalog.catalog",
        "LiveView": "live.view",
        "Session": "session.session",
        "batch": "batches.run",
    },
)


def load_ipython_extension(shell: Any) -> None:
    """Open the bench that PHOTHERM_BENCH names, or the simulated flash bench."""
    from photherm.profiles.shell.extension import Extension

    extension = getattr(shell, "photherm", None) or Extension(shell)
    if extension.workbench is None:
        extension.open()


def unload_ipython_extension(shell: Any) -> None:
    """Switch the sources off, disconnect, and take the bench's names away."""
    shell.photherm.remove()
