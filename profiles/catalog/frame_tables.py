"""A databroker ``Broker`` whose tables have a dated row for each frame."""

from collections.abc import Iterator
from typing import Any

import pandas  # type: ignore[import-untyped]
from databroker import Broker, Header


def _time_key(descriptor: Any) -> str | None:
    """Return the key of the frames' times, if a stream is a camera's."""
    keys = descriptor["data_keys"]
    if not all(key.get("external") == "STREAM:" for key in keys.values()):
        return None
    return next((name for name in keys if name.endswith("_time")), None)


class FrameBroker(Broker):  # type: ignore[misc]
    """Streamed frames have no events, so databroker's own tables omit them or date them 1970."""

    def __call__(self, *text: str, **query: Any) -> Any:
        return _Headers(super().__call__(*text, **query), self)

    def get_table(
        self,
        headers: Any,
        stream_name: str = "primary",
        fields: Any = None,
        fill: bool = False,
        handler_registry: Any = None,
        convert_times: bool = True,
        timezone: Any = None,
        localize_times: bool = True,
    ) -> Any:
        rest = handler_registry, convert_times, timezone, localize_times
        tables = []
        for header in [headers] if isinstance(headers, Header) else headers:
            stream = next((d for d in header.descriptors if d["name"] == stream_name), None)
            if stream is None or (key := _time_key(stream)) is None:
                tables.append(super().get_table(header, stream_name, fields, fill, *rest))
                continue
            wanted = {key, *(fields or (stream["data_keys"] if fill else ()))}
            table = super().get_table(header, stream_name, wanted, True, *rest)
            # The stream is declared just before the camera starts.
            seconds = stream["time"] + table[key] - table[key].min()
            as_dates = convert_times or localize_times
            table["time"] = pandas.to_datetime(seconds, unit="s") if as_dates else seconds
            tables.append(table)
        return pandas.concat(tables) if tables else pandas.DataFrame()


class _Headers:
    """The runs that a search found, as headers of the broker that was asked."""

    def __init__(self, found: Any, broker: FrameBroker) -> None:
        self._found, self._broker = found, broker

    def __iter__(self) -> Iterator[Any]:
        for header in self._found:
            header.db = self._broker
            yield header
