"""The same batches on a Dask cluster."""

import asyncio
import hashlib
import logging
import os
import pickle
import platform
import threading
import time
import uuid
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import sim
from sim.core.allocator import keep_freed_memory
from sim.core.errors import RunError, warn_user
from sim.experiment.dask_client import (
    ASK_BUILD,
    CLUSTER_MODULE,
    check_scheduler,
    check_workers,
    connected,
    mismatch,
)
from sim.experiment.tasks import Piece, Task, run_piece
from sim.experiment.workers import QUEUED, Workers
from sim.link.plugins.packaging import Plugin, PluginRef
from sim.measure.counts import Counts

_POLL_SECONDS = 0.5
_PIECES_A_SECOND = 300
# A new worker can get a piece before it is checked. If it is unfit, it answers with what it has.
_SERVE = f"{CLUSTER_MODULE}.serve(work) if (found := {ASK_BUILD}) == expected else found"


@cache
def build() -> str:
    """The version, and a hash of the source that decides the counts."""
    root, digest = Path(sim.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        if path.relative_to(root).parts[0] not in ("cli", "report"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"sncsim {sim.__version__} ({digest.hexdigest()[:8]})"


def serve(work: bytes) -> list[Counts]:
    caller, *arguments = pickle.loads(work)
    if caller != _process():  # a cluster of threads shares the caller's
        keep_freed_memory()
    return run_piece(*arguments)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _hold(client: str, token: str, packed: bytes | None, dask_scheduler: Any) -> None:
    """On the scheduler: keep a plugin for the workers, or drop it. A killed run's go too."""
    held = dask_scheduler.task_metadata.setdefault("sncsim", {})
    held[token] = {"client": client, "packed": packed}
    for name, entry in list(held.items()):
        if entry["packed"] is None or entry["client"] not in dask_scheduler.clients:
            del held[name]


def _fetch(token: str) -> bytes:
    from distributed import get_client

    return get_client().get_metadata(["sncsim", token, "packed"])


class DaskWorkers(Workers):
    """Dask reruns the pieces of a worker that dies. Only this process writes the store.

    Threads watch workers come and go, and fetch the results, so the main one never waits on Dask.
    """

    def __init__(self, scheduler: Any, wait_seconds: float) -> None:
        self.wait_seconds, self.threads, self.begun = wait_seconds, 0, 0.0
        self.in_flight: dict[Any, Future] = {}  # by Dask's own future
        self.ended: SimpleQueue[Any] = SimpleQueue()
        self.references: dict[Plugin, PluginRef] = {}
        self.checked: set[str] = set()
        self.failure: Exception | None = None
        self.deadline: float | None = None
        with ExitStack() as stack:
            # Our own messages say what went wrong; Dask's add tracebacks.
            for log in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(log.setLevel, log.level)
                log.setLevel(logging.CRITICAL + 1)
            self.client = stack.enter_context(connected(scheduler))
            self.address = self.client.scheduler.address
            try:
                check_scheduler(self.client)
                self._poll()
            except OSError as error:
                raise RunError(f"lost the Dask scheduler at {self.address} ({error})") from None
            self.closing, self.stack = threading.Event(), stack.pop_all()
        for duty in (self._watch, self._gather):
            threading.Thread(target=duty, daemon=True).start()

    def _poll(self) -> None:
        threads = self.client.nthreads()
        self.threads = sum(threads.values())
        new = check_workers(self.client, threads.keys() - self.checked)
        self.checked = self.checked & threads.keys() | new

    def _watch(self) -> None:
        try:
            while not self.closing.wait(_POLL_SECONDS):
                self._poll()
        except RunError as error:
            self.failure = error
        except Exception:  # Dask reports a closed connection as any of several types
            self.failure = BrokenExecutor()

    def _gather(self) -> None:
        """Many results in one request. Dask's executor asks for each, and hangs if that fails."""
        while not self.closing.is_set():
            ended = [self.ended.get()]
            ended += [self.ended.get() for _ in range(self.ended.qsize())]
            ended, found = [remote for remote in ended if remote is not None], {}
            with suppress(Exception, asyncio.CancelledError):  # each then says what went wrong
                found = self.client.gather({f.key: f for f in ended if f.status == "finished"})
            for remote in ended:
                future = self.in_flight.pop(remote)
                try:
                    future.set_result(found[remote.key] if remote.key in found else remote.result())
                except (Exception, asyncio.CancelledError) as error:
                    future.set_exception(error if remote.status == "error" else BrokenExecutor())

    def count(self) -> int:
        if self.failure:
            raise self.failure
        if threads := self.threads:
            self.deadline = None
        elif self.deadline is None:
            self.deadline = time.monotonic() + self.wait_seconds
            when = "left" if self.begun else "yet"
            message = (
                f"the cluster at {self.address} has no workers {when}; "
                f"waiting up to {self.wait_seconds:g} s"
            )
            warn_user(message)
        elif time.monotonic() > self.deadline:
            raise RunError(
                f"the cluster at {self.address} had no workers for {self.wait_seconds:g} s. Stored "
                "counts are safe. Start workers or raise --wait-seconds, then run the same command"
            )
        return threads

    def has_room(self) -> bool:
        # Waiting work is what makes an adaptive cluster start its first worker.
        wanted = QUEUED * max(self.threads, 1)
        # The first pieces are small, and a flood of them would delay the results that size others.
        age = time.monotonic() - self.begun if self.begun else 0
        return len(self.in_flight) < min(wanted, _PIECES_A_SECOND * (0.25 + age))

    def submit(self, task: Task, piece: Piece) -> Future:
        self.begun = self.begun or time.monotonic()
        try:
            plugins = list(map(self._reference, task.plugins))
            work = pickle.dumps((_process(), task.definition, plugins, piece))
            names = {"work": work, "expected": build()}
            remote = self.client.submit(eval, _SERVE, names, key=f"sncsim-{uuid.uuid4().hex}")
            self.in_flight[remote] = future = Future[list[Counts]]()
            remote.add_done_callback(self.ended.put)
        except Exception as error:
            raise BrokenExecutor from error
        return future

    def _reference(self, plugin: Plugin) -> PluginRef:
        if plugin not in self.references:
            self.client.run_on_scheduler(_hold, self.client.id, plugin.token, plugin.packed)
            self.references[plugin] = plugin.reference(partial(_fetch, plugin.token))
        return self.references[plugin]

    def result(self, future: Future) -> list[Counts]:
        from distributed import KilledWorker

        try:
            found = future.result()
        except (KilledWorker, OSError) as error:
            raise BrokenExecutor from error
        except ImportError as error:
            found = error
        if not isinstance(found, list):
            raise mismatch("a worker", found, build())
        return found

    def close(self, finished: bool) -> None:
        self.closing.set()
        self.ended.put(None)
        with self.stack, suppress(Exception):  # the scheduler may be gone
            if not isinstance(self.failure, BrokenExecutor) and self.client.status == "running":
                self.client.cancel(list(self.in_flight))
                for plugin in self.references:
                    self.client.run_on_scheduler(_hold, self.client.id, plugin.token, None)
