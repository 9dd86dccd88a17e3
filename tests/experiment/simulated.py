"""Workers that make up their counts, so that a test can do thousands of batches."""

import random
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache

from sim.experiment.runner import Runner
from sim.experiment.stopping import StopRule
from sim.experiment.tasks import Schedule, Task
from sim.experiment.workers import Workers
from sim.measure.counts import Counts
from sim.measure.error_counts import ErrorCounts

SCHEDULE = Schedule(25, 100)


@dataclass(frozen=True, kw_only=True)
class MadeUpCounts(ErrorCounts):
    level: float = 0.0


@cache
def made_up(batch):
    """Now and then a burst widens the interval again. `level` is a float, whose order matters."""
    rng = random.Random(batch.number)
    wrong = [rng.choice([1, 2]) for _ in range(batch.symbols // 25)]
    wrong += [60] * (batch.number % 97 == 96)
    return MadeUpCounts(
        symbols=batch.symbols,
        bits=100 * batch.symbols,
        bit_errors=sum(wrong),
        bit_error_squares=sum(w * w for w in wrong),
        block_errors=len(wrong),
        level=rng.random() * 10 ** rng.uniform(-8, 8),
        seconds=0.125,
    )


def task(max_symbols, exact=False, **limits):
    return Task(
        "{}",
        StopRule(max_symbols, **limits),
        SCHEDULE,
        "made up",
        1e-3,
        MadeUpCounts,
        adds_exactly=exact,
    )


class Killed(BaseException):
    pass


class Simulated(Workers):
    """Pieces finish in a random order. After `life` of them, the run is killed."""

    def __init__(self, threads=1, life=None):
        self.threads, self.life, self.rng = threads, life, random.Random(threads)
        self.in_flight, self.sizes = [], []

    def count(self):
        return self.threads

    def finish_some(self):
        self.rng.shuffle(self.in_flight)
        for _ in range((len(self.in_flight) + 1) // 2):
            piece, future = self.in_flight.pop()
            found = list(map(made_up, piece.batches))
            future.set_result([sum(found, Counts())] if piece.summed else found)

    def has_room(self):
        return len(self.in_flight) < 2 * self.threads

    def submit(self, task, piece):
        if len(self.sizes) == self.life:
            raise Killed
        self.sizes.append(len(piece.batches))
        self.in_flight.append((piece, Future()))
        return self.in_flight[-1][1]

    def close(self, finished):
        pass


class _Runner(Runner):
    def _launch(self, workers, *rest):
        super()._launch(workers, *rest)
        workers.finish_some()


def run(folder, *tasks, workers=None):
    """The first task's tally, and the symbols simulated."""
    runner = _Runner(tasks, folder)
    runner.run(lambda: workers or Simulated(), lambda status: None)
    return runner.tallies[tasks[0]], runner.simulated
