"""How another process can switch a source off, once the session's own has died."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class GuardianOrder:
    """A call that the guardian process makes, again and again until it returns.

    Attributes
    ----------
    function
        As "module:function". It opens its own connection, switches the source off, and raises
        unless the instrument confirms that. The guardian imports it as the session opens.
    arguments
        Its keyword arguments, of the kinds that JSON can hold.
    """

    function: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
