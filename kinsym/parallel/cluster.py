"""Tasks on a dask.distributed cluster. What a lost worker had done or was doing is done again by another."""

from __future__ import annotations

import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from kinsym.errors import FitError, OptionError
from kinsym.options import Options
from kinsym.parallel.executors import chunks_of, run_chunk
from kinsym.parallel.progress import Progress

CONNECTING_SECONDS = 10.0
_FEWEST_WORKERS = 4  # to cut the work for: a cluster may grow once it has some
_clients: dict[str, Any] = {}  # by address: one fit may come several times


def on_cluster(function: Callable[[Any], Any], items: Sequence[Any], options: Options, progress: Progress) -> list[Any]:
    client = options.executor if options.scheduler is None else _client_at(options.scheduler)
    from distributed import KilledWorker

    if client.status != "running":
        raise OptionError("The Dask client is closed, or has lost its scheduler. Fit inside its `with` block.")
    submitted: list[Any] = []
    try:
        chunks = chunks_of(items, max(sum(client.nthreads().values()), _FEWEST_WORKERS))
        # A task and not scattered data, which would be lost with the worker that held it.
        shared = client.submit(bytes, pickle.dumps(function), pure=False)
        # Pickled, or Dask would look inside the items for tasks of its own.
        submitted += [client.submit(_run_pickled, shared, pickle.dumps(chunk), pure=False) for chunk in chunks]
        _wait(client, dict(zip(submitted, map(len, chunks), strict=True)), progress)
        return [result for chunk in client.gather(submitted) for result in pickle.loads(chunk)]
    except KilledWorker as error:
        raise FitError("Every worker that took up one of the fits died. Give the workers more memory.") from error
    except (CancelledError, OSError) as error:
        raise FitError(f"The Dask cluster was lost before the fits were done ({error}). Start it again.") from error
    except ImportError as error:
        raise FitError(f"A Dask worker lacks a package ({error}). Install the same kinsym on every machine.") from error
    finally:
        for future in submitted:
            future.release()


def _run_pickled(function: bytes, chunk: bytes) -> bytes:
    return pickle.dumps(run_chunk(function, pickle.loads(chunk)))


def _wait(client: Any, pending: dict[Any, int], progress: Progress) -> None:
    """Until all are done, or one has failed."""
    from distributed import wait

    next_look = time.monotonic() + CONNECTING_SECONDS
    while pending:
        try:
            wait(list(pending), timeout=0.2)
        except TimeoutError:
            if time.monotonic() > next_look and not client.nthreads():
                warnings.warn("The Dask scheduler has no workers. The fits will wait for one.", stacklevel=1)
                next_look = float("inf")
        for future in [future for future in pending if future.done()]:
            if future.status in ("error", "cancelled"):
                return
            progress.advance(pending.pop(future))


def _client_at(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "scheduler needs dask.distributed, which is not installed. Install it with: pip install 'kinsym[cluster]'"
        ) from None
    if address not in _clients or _clients[address].status != "running":
        try:
            _clients[address] = Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OptionError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
                "and give the address that it prints, which has the form tcp://HOST:PORT."
            ) from error
    return _clients[address]
