"""Runs tasks to their stop rules, from stored batches first and from workers for the rest."""

import heapq
import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from sim.core.errors import RunError, warn_user
from sim.experiment.signals import noting_interrupts
from sim.experiment.store import Log
from sim.experiment.tally import Tally
from sim.experiment.tasks import Task
from sim.experiment.workers import Workers
from sim.measure.counts import AnyCounts, Counts

# A piece costs the coordinator about 3 ms, so it gets this much work for each worker there is.
_PIECE_SECONDS = 0.01
_SIGNAL_SECONDS = 1.0  # a signal to a whole job may reach the workers this much before us


Found = TypeVar("Found")
Wait = list[Task] | Callable[[], bool]
Search = Generator[Wait, None, Found]
"""It yields tasks, goes on once they have stopped, and returns what it found. It may also yield a
condition to wait for."""


class Status(NamedTuple):
    """The progress of a run.

    Attributes
    ----------
    done, total : int
        The number of tasks that have finished, and the number known so far. A search adds tasks.
    label : str
        The first unfinished task, such as "QPSK, Eb/N0 4 dB".
    seconds_left : float or None
        The estimated time to the end of the run, or None while there is no estimate.
    """

    done: int
    total: int
    label: str
    seconds_left: float | None


class Runner:
    """Equal tasks, such as the PAPR at each back-off of a sweep, share one tally.

    A finished piece touches only its own tally, so the time for it is the same with any number of
    tasks and workers.
    """

    def __init__(self, tasks: Iterable[Task], folder: Path | None) -> None:
        self.folder, self.simulated = folder, 0
        self.tallies: dict[Task, Tally] = {}
        self.all: dict[Any, Tally] = {}
        self.open: dict[Tally, int] = {}
        """Each with its place in the order of the tasks."""
        self._logs: dict[str, Log] = {}
        self._due: deque[Tally] = deque()
        self._followers: dict[Tally, list[Tally]] = defaultdict(list)
        self._ready = ReadyQueue()
        self._searches: list[tuple[Iterator[Wait], Callable[[], bool]]] = []
        self.corrected = False
        """Whether it has met stored counts that a correction makes it simulate again."""
        self.add(tasks)

    def add(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            after = self.tallies[task.after] if task.after else None
            identity = task.key, task.rule, after, task.floor
            if identity not in self.all:
                if task.key not in self._logs:  # a sweep over a limit meets one log many times
                    self._logs[task.key] = Log(self.folder, task)
                    self._note_correction(task)
                self.all[identity] = tally = Tally(task, self._logs[task.key], after)
                self.open[tally] = len(self.all)
                self._due.append(tally)
                if after:
                    self._followers[after].append(tally)
            self.tallies[task] = self.all[identity]

    def _note_correction(self, task: Task) -> None:
        if not self.corrected and self._logs[task.key].replaces_older:
            self.corrected = True
            warn_user(
                "this version corrects a fault that affects counts in the output folder. Those "
                "points are simulated again, and their results may change. "
                f"The first is {task.label}"
            )

    def tally(self, task: Task[AnyCounts]) -> Tally[AnyCounts]:
        return self.tallies[task]

    def follow(self, search: Iterator[Wait]) -> None:
        """Run the tasks that `search` yields, and ask it for more once they have all stopped."""
        self._searches.append((search, lambda: True))

    def together(self, searches: Iterable[Search[Found]]) -> Search[list[Found]]:
        """Follow several searches side by side, and return what each found."""
        found: dict[int, Found] = {}

        def noting(index: int, search: Search[Found]) -> Iterator[Wait]:
            found[index] = yield from search

        followed = list(searches)
        for index, search in enumerate(followed):
            self.follow(noting(index, search))
        yield lambda: len(found) == len(followed)
        return [found[index] for index in range(len(followed))]

    def run(self, start: Callable[[], Workers], show: Callable[[Status], None]) -> None:
        """Run until every task stops, or until Ctrl-C or SIGTERM. No work starts no workers."""
        self._advance(Future.result)  # stored batches only: nothing is in flight yet
        if not self.open:
            return
        workers = start()
        with noting_interrupts() as interrupts:
            try:
                self._collect(workers, show, interrupts)
            except (BrokenExecutor, CancelledError):
                time.sleep(0 if interrupts else _SIGNAL_SECONDS)
                if not interrupts:
                    raise RunError(
                        "the workers were lost: they were killed, ran out of memory or were "
                        "disconnected. Stored counts are safe; run the same command to go on"
                    ) from None
            finally:
                workers.close(finished=not self.open)
                if len(interrupts) < 2:  # a second Ctrl-C waits for nothing
                    workers.join()

    def _collect(
        self, workers: Workers, show: Callable[[Status], None], interrupts: list[int]
    ) -> None:
        finished: SimpleQueue[tuple[Tally, Future]] = SimpleQueue()
        rate, shown = _ComputeRate(), 0.0
        while self.open and not interrupts:
            count = workers.count()
            self._launch(workers, _PIECE_SECONDS * count, finished)
            if time.monotonic() > shown + 0.2:
                shown, left = time.monotonic(), self._seconds_left()
                label = next(iter(self.open)).task.label if count else "waiting for workers"
                wall_time = rate.wall_time(left) if count else None
                show(Status(len(self.all) - len(self.open), len(self.all), label, wall_time))
            arrived = []
            with suppress(Empty):
                arrived = [finished.get(timeout=0.1)]
                arrived += [finished.get() for _ in range(finished.qsize())]
            self._due.extend(dict.fromkeys(tally for tally, _ in arrived))
            rate.add(sum(c.seconds for _, future in arrived for c in workers.result(future)))
            self._advance(workers.result)

    def _launch(self, workers: Workers, seconds: float, finished: SimpleQueue) -> None:
        while workers.has_room() and (tally := self._ready.pop()):
            if piece := tally.next_piece(seconds):
                future = workers.submit(tally.task, piece)
                tally.in_flight.append((piece, future))
                future.add_done_callback(partial(lambda *pair: finished.put(pair), tally))
                self._ready.push(tally, self.open[tally])

    def _advance(self, result: Callable[[Future], list[Counts]]) -> None:
        touched: dict[Log, bool] = {}
        while self._due or self._step_searches():
            while self._due:
                if (tally := self._due.popleft()) not in self.open:
                    continue
                self.simulated += tally.advance(result)
                touched[tally.log] = tally.reason is not None
                if tally.reason:
                    del self.open[tally]
                    self._due.extend(self._followers.pop(tally, ()))
                elif tally.ready:
                    self._ready.push(tally, self.open[tally])
        for log, stopped in touched.items():  # last, once every tally has read what it needs
            log.thin(fully=stopped)

    def _step_searches(self) -> bool:
        searches, self._searches, moved = self._searches, [], False
        for search, may_go_on in searches:
            if may_go_on():
                wait, moved = next(search, None), True
                if wait is None:
                    continue
                may_go_on = self._until_stopped(wait) if isinstance(wait, list) else wait
            self._searches.append((search, may_go_on))
        return moved

    def _until_stopped(self, tasks: list[Task]) -> Callable[[], bool]:
        self.add(tasks)
        awaited = [self.tallies[task] for task in tasks]
        return lambda: all(tally.reason for tally in awaited)

    def _seconds_left(self) -> float:
        points = (t for t in self.all.values() if t.reason and t.task.rule.stops_on_errors)
        spent = [tally.counts.seconds for tally in points]
        typical = sum(spent) / len(spent) if spent else None
        return sum(tally.seconds_left(typical) for tally in self.open)


class ReadyQueue:
    """Tallies by their pieces in flight, then in order, so that workers reuse a few prepared links.

    Only when every task has a piece in flight does one run ahead, perhaps past its stop.
    """

    def __init__(self) -> None:
        self.heap: list[tuple[int, int]] = []
        self.entries: dict[tuple[int, int], Tally] = {}

    def push(self, tally: Tally, place: int) -> None:
        if (key := (len(tally.in_flight), place)) not in self.entries:
            self.entries[key] = tally
            heapq.heappush(self.heap, key)

    def pop(self) -> Tally | None:
        while self.heap:
            tally = self.entries.pop(key := heapq.heappop(self.heap))
            if len(tally.in_flight) == key[0]:  # or else a newer entry stands for it
                return tally
        return None


class _ComputeRate:
    """Seconds of computing done for each second of the clock, over the last pieces."""

    def __init__(self) -> None:
        self.marks: deque[tuple[float, float]] = deque(maxlen=500)

    def add(self, seconds: float) -> None:
        if seconds:
            self.marks.append((time.monotonic(), seconds))

    def wall_time(self, seconds: float) -> float | None:
        if len(self.marks) < 4:
            return None
        work = sum(done for _, done in self.marks) - self.marks[0][1]
        return seconds * (time.monotonic() - self.marks[0][0]) / work
