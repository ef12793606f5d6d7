"""Late imports, so that a command loads only the libraries that it uses."""

from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Any


def exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Make a package's ``__getattr__`` from a table of public name to submodule."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return resolve_name(f"{package}.{modules[name]}:{name}")

    return find
