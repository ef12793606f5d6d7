"""An embedded Tiled catalog that is kept in step with a data folder's files."""

import json
import logging
import shutil
from typing import Any

import locket
from bluesky_tiled_plugins.exporters import json_seq_exporter
from databroker import Broker
from tiled.catalog import from_uri
from tiled.client import Context, from_context
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app

from photherm.analysis.core.safe_write import replacing
from photherm.analysis.runs.data_folder import DataFolder
from photherm.profiles.catalog.entries import SPECS, Entry, catalog_entries, write_run

_log = logging.getLogger(__name__)
logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # it prints its version


class Index:
    """Serves Tiled within this process, with no port, on SQLite in ``DATA/catalog``."""

    def __init__(self, folder: DataFolder) -> None:
        self._folder = folder
        self._home = folder.path / "catalog"
        self._client: Any = None
        default_serialization_registry.register(
            "BlueskyRun", "application/json-seq", json_seq_exporter
        )

    def update(self) -> None:
        """Add what is new. Start afresh if the folder has moved, or the index is not as left."""
        entries = catalog_entries(self._folder)
        with locket.lock_file(self._folder.path / "catalog.lock"):
            done = self._manifest()
            if done is None or not done <= entries.keys():
                self.close()
                shutil.rmtree(self._home, ignore_errors=True)
                done = set()
            if self._client is None:
                self._client = self._connect()
            new = [name for name in entries if name not in done]
            manifest = self._home / "indexed.json"
            if new:
                manifest.unlink(missing_ok=True)  # if this is cut short, the next use starts afresh
            for name in new:
                self._write(name, entries[name])
            if not manifest.exists():
                with replacing(manifest) as scratch:
                    scratch.write_text(json.dumps([str(self._folder.path), list(entries)]))

    def _manifest(self) -> set[str] | None:
        try:
            path, names = json.loads((self._home / "indexed.json").read_text())
        except (OSError, ValueError):
            return None
        intact = path == str(self._folder.path) and (self._home / "catalog.db").exists()
        return set(names) if intact else None

    def _connect(self) -> Any:
        (self._home / "arrays").mkdir(parents=True, exist_ok=True)
        catalog = from_uri(
            f"sqlite:///{self._home / 'catalog.db'}",
            writable_storage=[str(self._home / "arrays"), f"sqlite:///{self._home / 'tables.db'}"],
            readable_storage=[str(self._folder.path)],
            init_if_not_exists=True,
        )
        client = from_context(Context.from_app(build_app(catalog)))
        for section in {"runs", "results"} - set(client):
            client.create_container(section, specs=SPECS)
        return client

    def _write(self, name: str, entry: Entry) -> None:
        try:
            write_run(self._client[entry.section], entry.documents())
        except Exception:
            _log.exception("%s could not be indexed. Its files are untouched.", name)

    def broker(self, section: str) -> Any:
        """Return a new databroker ``Broker`` of the "runs" or the "results"."""
        return Broker(self._client[section].v2)

    def close(self) -> None:
        if self._client is not None:
            self._client.context.close()
            self._client = None
