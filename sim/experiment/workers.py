"""Where batches run on this machine: a thread of this process, and further processes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from sim.core.allocator import reserve_thread_heap
from sim.experiment.process_pool import process_pool, spare_processes
from sim.experiment.tasks import Piece, Task, run_piece
from sim.link.plugins.packaging import Plugin, PluginRef
from sim.measure.counts import Counts

QUEUED = 2  # pieces in flight for each worker, so that none waits for the coordinator


class Workers(ABC):
    @abstractmethod
    def count(self) -> int:
        """How many there are now, or a RunError if the run cannot go on with them."""

    @abstractmethod
    def has_room(self) -> bool:
        """Whether another piece should be in flight."""

    @abstractmethod
    def submit(self, task: Task, piece: Piece) -> Future:
        """Start a piece."""

    def result(self, future: Future) -> list[Counts]:
        """A finished piece's counts. Losing its worker for good raises BrokenExecutor."""
        return future.result()

    @abstractmethod
    def close(self, finished: bool) -> None:
        """Drop the pieces in flight. `finished` is False after an error or an interrupt."""

    def join(self) -> None:
        """After `close`, wait for any piece that is still running in this process."""
        return


class LocalWorkers(Workers):
    """The thread starts at once and each process joins when ready, so short runs wait for none.

    Processes, because the Python between kernels holds the interpreter lock. They stay for a
    minute after a run, ready for the next.
    """

    def __init__(self, count: int | None) -> None:
        self.processes = spare_processes(count)
        self.thread = ThreadPoolExecutor(1, initializer=reserve_thread_heap)
        self.pool: Any = None
        self.starting: list[Future] = []
        self.here: list[Future] = []
        self.there: list[Future] = []
        self.ready = 0
        self.references: dict[Plugin, PluginRef] = {}
        self.scratch = ExitStack()
        self.limits = threadpool_limits(1)

    def count(self) -> int:
        if self.processes and self.pool is None:
            self.pool = process_pool(self.processes)
            self.starting = [self.pool.submit(bool, 1) for _ in range(self.processes)]
        if self.ready < self.processes:
            self.ready = sum(future.done() and future.result() for future in self.starting)
        return 1 + self.ready

    def has_room(self) -> bool:
        for in_flight in (self.here, self.there):
            in_flight[:] = [future for future in in_flight if not future.done()]
        return len(self.here) < QUEUED or len(self.there) < QUEUED * self.ready

    def submit(self, task: Task, piece: Piece) -> Future:
        if len(self.here) * self.ready <= len(self.there) and len(self.here) < QUEUED:
            self.here.append(self.thread.submit(run_piece, task.definition, task.plugins, piece))
            return self.here[-1]
        references = list(map(self._reference, task.plugins))
        self.there.append(self.pool.submit(run_piece, task.definition, references, piece))
        return self.there[-1]

    def _reference(self, plugin: Plugin) -> PluginRef:
        """The pool cannot address one process, so each reads the plugin from a private file."""
        if plugin not in self.references:
            fetch: Callable[[], bytes]
            try:
                folder = TemporaryDirectory(prefix="sncsim-", ignore_cleanup_errors=True)
                path = Path(self.scratch.enter_context(folder), "plugin")
                path.write_bytes(plugin.packed)
                fetch = path.read_bytes
            except OSError:  # with no room for it, it goes with every piece
                fetch = partial(bytes, plugin.packed)
            self.references[plugin] = plugin.reference(fetch)
        return self.references[plugin]

    def close(self, finished: bool) -> None:
        if self.pool is not None and not (finished and self._drained()):
            self.pool.shutdown(kill_workers=True)
        self.thread.shutdown(wait=False, cancel_futures=True)
        self.scratch.close()
        self.limits.restore_original_limits()

    def join(self) -> None:
        self.thread.shutdown()

    def _drained(self) -> bool:
        """Whether the processes come to rest soon, which is cheaper than starting them again."""
        return all(f.done() for f in self.starting) and not wait(self.there, 0.5).not_done
