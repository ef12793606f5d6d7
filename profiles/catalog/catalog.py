"""databroker over a data folder, with no service to start."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from photherm.analysis.runs.data_folder import DataFolder

if TYPE_CHECKING:
    from photherm.profiles.catalog.index import Index
    from photherm.profiles.catalog.remote_index import RemoteIndex
    from photherm.profiles.catalog.tiled_server import TiledServer

_log = logging.getLogger(__name__)
_PATIENCE = 60.0
_BROKER_NAMES = (
    *("v1", "v2", "v3", "get_", "fill_", "stream", "restream", "process", "export", "stats"),
    *("add_filter", "clear_filters", "filters"),
)


class Catalog:
    """A databroker ``Broker`` of a folder's runs: ``db[-1]``, ``db[uid]``, ``db(sample="A")``.

    The index behind it opens at first use, which takes some seconds, and catches up with the
    journals at every use. Nothing is indexed during a shot, and deleting the index loses nothing.

    With a ``server``, the runs are entered there and read from there. While it cannot be
    reached, the folder's own index answers, after a warning.
    """

    def __init__(
        self,
        data: str | Path,
        *,
        wait: Callable[[], object] | None = None,
        server: "TiledServer | None" = None,
    ) -> None:
        self._folder = DataFolder(data)
        self._wait = wait
        self._index: Index | None = None
        self._server = server
        self._remote: RemoteIndex | None = None
        self._sending = threading.Lock()
        self._senders: list[threading.Thread] = []

    def _send(self) -> "RemoteIndex | None":
        """Wait for the analysis, and bring the server up to date if there is one to be had."""
        if self._wait:
            self._wait()
        if self._server is None:
            return None
        with self._sending:
            from photherm.profiles.catalog.remote_index import RemoteIndex

            self._remote = self._remote or RemoteIndex(self._folder, self._server)
            return self._remote if self._remote.update() else None

    def send_soon(self) -> None:
        """Start sending finished runs to the server, if there is one. This returns at once."""
        if self._server:
            sender = threading.Thread(target=self._send, name="photherm-tiled", daemon=True)
            self._senders = [*filter(threading.Thread.is_alive, self._senders), sender]
            sender.start()

    def _current(self) -> "Index | RemoteIndex":
        if remote := self._send():
            return remote
        from photherm.profiles.catalog.index import Index

        self._index = self._index or Index(self._folder)
        self._index.update()
        return self._index

    @property
    def broker(self) -> Any:
        """The ``databroker.Broker`` itself, as of now."""
        return self._current().broker("runs")

    @property
    def results(self) -> Any:
        """A ``Broker`` of results, each a run of its own: ``db.results(run_uid=uid)``."""
        return self._current().broker("results")

    def summary(self, **metadata: Any) -> Any:
        """Return a pandas table of this folder's runs that have the given metadata, oldest first.

        It reads the journals, and so answers without the index or the server.
        """
        from pandas import DataFrame  # type: ignore[import-untyped]

        keys = list(dict.fromkeys(["scan_id", "plan_name", "sample", "operator", *metadata]))
        rows = [
            [
                *(run.start.get(key, "") for key in keys),
                datetime.fromtimestamp(round(run.start["time"])),
                run.status,
                run.uid[:8],
            ]
            for run in self._folder.runs()
            if all(run.start.get(key) == value for key, value in metadata.items())
        ]
        return DataFrame(rows, columns=[*keys, "started", "status", "run"]).set_index("scan_id")

    def __getitem__(self, key: Any) -> Any:
        try:
            return self.broker[key]
        except IndexError:
            raise IndexError(f"there is no run {key}: db holds {len(self)}") from None

    def __call__(self, *text: str, **query: Any) -> Any:
        return self.broker(*text, **query)

    def __iter__(self) -> Iterator[Any]:
        yield from self()

    def __len__(self) -> int:
        return len(self.broker.v2)

    def __getattr__(self, name: str) -> Any:
        # IPython and the queue server probe for many names, and none should open the index.
        if not name.startswith(_BROKER_NAMES):
            raise AttributeError(f"db has no {name!r}; db.broker is databroker's own Broker")
        return getattr(self.broker, name)

    def __repr__(self) -> str:
        return f"Catalog({str(self._folder.path)!r})"

    def close(self) -> None:
        deadline = time.monotonic() + _PATIENCE
        for sender in self._senders:
            sender.join(max(0.0, deadline - time.monotonic()))
        if any(sender.is_alive() for sender in self._senders):
            _log.warning("The Tiled server is slow. The next session will send what it lacks.")
        elif self._remote:
            self._remote.close()
        if self._index:
            self._index.close()
            self._index = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
