"""Running a batch's items on Dask."""

import logging
import os
import signal
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.comm.addressing import get_address_host_port

from photherm.analysis.core.errors import InputError
from photherm.profiles.batches.item import Item, reason
from photherm.profiles.batches.summary import Row

_log = logging.getLogger(__name__)
_LOOPBACK = "127.0.0.1"
_LOCAL = {
    "distributed.worker.multiprocessing-method": "spawn",
    # An item that kills its worker is tried once more, alone, by `run_items`.
    "distributed.scheduler.allowed-failures": 0,
    # Dask always opens an HTTP port. Without routes it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


def dask_setup(_worker: Any) -> None:
    """Leave Ctrl-C to the parent, which ends its workers. Dask calls this in each local one."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Start worker processes of one thread each, which only this computer can reach."""
    with ExitStack() as stack:
        # Dask limits its workers' BLAS threads through this process's own environment.
        stack.callback(_restore_environment, dict(os.environ))
        stack.enter_context(dask.config.set(_LOCAL))
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                # Dask would pause a large worker for good, having nothing of its own to spill.
                memory_limit=0,
                preload=[__name__],
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise InputError(
                f"cannot start worker processes: {error} In a script, call batch() under "
                'if __name__ == "__main__":'
            ) from error
        yield stack.enter_context(cluster)


def _connect(scheduler: Any) -> Any:
    try:
        if isinstance(scheduler, str):  # a Client that is given a malformed address hangs at exit
            get_address_host_port(scheduler)
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler}: {error}. Give the address that it "
            "printed, such as tcp://127.0.0.1:8786"
        ) from error


def _finished(client: Any, items: Sequence[Item], at_once: int) -> Iterator[tuple[Item, Any]]:
    """Yield each item with its future as it ends, with only so many submitted at a time."""
    waiting, running = iter(items), dict[Any, Item]()
    ended = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for item in islice(waiting, count):
            future = client.submit(Item.run, item, pure=False)
            running[future] = item
            ended.add(future)

    submit(at_once)
    for future in ended:
        submit(1)
        yield running.pop(future), future


def _row(item: Item, future: Any) -> Row | None:
    """Return an item's row, or None if its worker died."""
    try:
        row: Row = future.result()
    except KilledWorker:
        return None
    except Exception as error:
        return item.failed(f"the cluster could not run it: {reason(error)}")
    return row


def run_items(
    items: Sequence[Item], scheduler: str | None, workers: int | None
) -> Generator[tuple[Item, Row], None, None]:
    """Yield each item with its row, in the order in which they end."""
    with ExitStack() as stack:
        at_once = len(items) if scheduler else min(workers or CPU_COUNT, len(items))
        cluster = scheduler or stack.enter_context(local_cluster(at_once))
        client = _connect(cluster)
        stack.callback(client.close)
        if not client.nthreads():
            _log.warning("The scheduler at %s has no workers yet; waiting for one.", scheduler)
        suspects = []
        for item, future in _finished(client, items, at_once):
            if row := _row(item, future):
                yield item, row
            else:
                suspects.append(item)
        # Dask blames every task that a dying worker held. Alone, only the culprit fails again.
        for item, future in _finished(client, suspects, 1):
            died = "its worker process died, perhaps for lack of memory; try fewer workers"
            yield item, _row(item, future) or item.failed(died)
