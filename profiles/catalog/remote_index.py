"""An existing Tiled server, kept in step with a data folder's files."""

import logging
import os
from contextlib import suppress
from typing import Any
from urllib.error import HTTPError
from urllib.request import urlopen

from tiled.client import Context, from_context

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.data_folder import DataFolder
from photherm.profiles.catalog.entries import SPECS, Entry, catalog_entries, write_run
from photherm.profiles.catalog.frame_tables import FrameBroker
from photherm.profiles.catalog.tiled_server import TiledServer

_log = logging.getLogger(__name__)
_ANSWER_WITHIN = 3.0  # seconds: ample on a laboratory's network, and short for one who waits


class RemoteIndex:
    """Enters what the server lacks in its containers "runs" and "results".

    Frames are registered by their path, not copied: the server reads them where they are.
    """

    def __init__(self, folder: DataFolder, server: TiledServer) -> None:
        self._folder, self._server = folder, server
        self._client: Any = None
        self._sent: set[str] = set()

    def _key(self) -> str | None:
        return os.environ.get(self._server.api_key_variable, "").strip() or None

    def _connect(self) -> Any:
        context, path = Context.from_any_uri(self._server.uri, api_key=self._key())
        try:
            # Tiled would prompt for a password, and this may be a background thread.
            login = context.server_info.authentication
            if not context.authenticated and not (login.providers and context.use_cached_tokens()):
                raise InputError(
                    f"there is no key; set {self._server.api_key_variable}, or use 'tiled login'"
                )
            client = from_context(context, node_path_parts=path)
            for section in ("runs", "results"):
                if section not in client:
                    client.create_container(section, specs=SPECS)
                elif not hasattr(client[section], "v2"):
                    raise InputError(
                        f"its {section!r} is not a catalog of Bluesky runs; name another container"
                    )
        except BaseException:
            context.close()
            raise
        return client

    def _enter(self, entry: Entry) -> None:
        documents = entry.documents()
        container, uid = self._client[entry.section], documents[0][1]["uid"]
        if uid in container:
            if container[uid].metadata.get("stop"):
                return
            # An earlier attempt was cut short. Tiled never deletes files that it only points to.
            container.delete_contents(uid, recursive=True, external_only=False)
        write_run(container, documents)

    def _knock(self) -> None:
        """Fail at once if nothing answers, where Tiled would go on trying for most of a minute."""
        with suppress(HTTPError), urlopen(self._server.uri, timeout=_ANSWER_WITHIN):
            pass

    def _reason(self, error: Exception) -> str:
        reason, key = str(error).strip() or repr(error), self._key()
        return (reason.replace(key, "...") if key else reason).splitlines()[0].rstrip(".")

    def update(self) -> bool:
        """Send what is new, and say whether the server can be used. A failure is only logged."""
        try:
            self._knock()
            if self._client is None:
                self._client = self._connect()
            for name, entry in catalog_entries(self._folder).items():
                if name in self._sent:
                    continue
                try:
                    self._enter(entry)
                    self._sent.add(name)
                except Exception as error:
                    self._knock()
                    _log.warning("The Tiled server did not take %s: %s.", name, self._reason(error))
        except Exception as error:
            self.close()
            _log.warning(
                "The Tiled server at %s cannot be used: %s. The runs are safe in %s and will be "
                "sent later; until then db shows that folder alone.",
                self._server.uri,
                self._reason(error),
                self._folder.path,
            )
            return False
        return True

    def broker(self, section: str) -> Any:
        """Return a new databroker ``Broker`` of the "runs" or the "results"."""
        return FrameBroker(self._client[section].v2)

    def close(self) -> None:
        if self._client is not None:
            self._client.context.close()
        self._client, self._sent = None, set()
