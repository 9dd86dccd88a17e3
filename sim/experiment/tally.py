"""One task's way to its stop rule."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from itertools import islice, takewhile
from typing import Any, Generic, cast

from sim.experiment.stopping import Total
from sim.experiment.store import SINGLE_BATCHES, Log, checkpoint
from sim.experiment.tasks import Batch, Piece, Task
from sim.measure.counts import AnyCounts, Counts
from sim.measure.error_counts import ErrorCounts

_MOST_AHEAD = 8192  # finished pieces wait in memory behind a slow one


class Tally(Generic[AnyCounts]):
    """Batches add in order, whatever order they finish in and however they are sent."""

    def __init__(self, task: Task[AnyCounts], log: Log, after: "Tally | None") -> None:
        self.task, self.log, self.after = task, log, after
        self.total = log.resume(task.rule)
        self.reason: str | None = None
        self.in_flight: deque[tuple[Piece, Future]] = deque()

    @property
    def counts(self) -> AnyCounts:
        hidden = self.after or self.reason == "skipped" or not self.total.batches
        return self.task.counts_type() if hidden else cast(AnyCounts, self.total.counts)

    @property
    def symbols(self) -> int:
        return self.counts.symbols

    @property
    def ready(self) -> bool:
        return self.reason is None and self.after is None

    def _upcoming(self) -> Iterable[Batch]:
        number, start = self.total.batches, self.total.symbols
        if self.in_flight:
            last = self.in_flight[-1][0].batches[-1]
            number, start = last.number + 1, last.start + last.symbols
        return self.log.schedule.batches(self.task.rule.max_symbols, number, start)

    def next_piece(self, seconds: float) -> Piece | None:
        """About `seconds` of work. None if there is no more, or the log may have what is next."""
        first = next(iter(self._upcoming()), None)
        if not self.ready or first is None or len(self.in_flight) >= _MOST_AHEAD:
            return None
        if self.in_flight and self.log.may_hold(first):
            return None
        total, largest, size = self.total, self.log.schedule.largest, 1.0
        if spent := total.counts.seconds:
            # Pieces grow with what is known, and shrink towards the likely stop, to waste little.
            left = total.symbols / self._share() - first.start
            size = min(seconds / spent * total.symbols, 16 * total.symbols, left / 2) / largest
        rest = islice(self._upcoming(), 1, max(int(size), 1))
        batches = [first, *takewhile(lambda batch: not self.log.may_hold(batch), rest)]
        ends = batches[-1].start + batches[-1].symbols == self.task.rule.max_symbols
        return Piece(
            batches, self.task.adds_exactly and first.number >= SINGLE_BATCHES and not ends
        )

    def advance(self, result: Callable[[Future], list[Counts]]) -> int:
        """Add every batch that is finished or stored, and return the symbols newly simulated."""
        simulated = 0
        if self.after and self.after.reason:
            self.reason = "skipped" if self.after.under(self.task.floor) else None
            self.after = None  # its result is final, so it is asked once
        while self.ready:
            before = self.total
            if self.in_flight:
                if not self.in_flight[0][1].done():
                    break
                piece, future = self.in_flight.popleft()
                found = result(future)
                for batch, counts in zip(piece.batches[-len(found) :], found, strict=True):
                    if self.ready:
                        self._add(batch, counts, stored=False)
                simulated += self.total.symbols - before.symbols
                caught_up = not (self.in_flight and self.in_flight[0][1].done())
            elif stored := self.log.find(batch := next(iter(self._upcoming()))):
                self._add(batch, stored, stored=True)
                caught_up = False
            else:
                break
            # A backlog is written once, so that a slow disk cannot make it grow.
            passed = checkpoint(self.total.batches) > checkpoint(before.batches or 1)
            if (caught_up or passed) and self.ready and self.total.batches > SINGLE_BATCHES:
                self.log.add_total(self.total)
        if self.reason:
            self.in_flight.clear()
        return simulated

    def _add(self, batch: Batch, counts: Counts, stored: bool) -> None:
        before, rule = self.total, self.task.rule
        sums = before.counts + counts
        precision = rule.best_precision(before.precision, sums)
        self.total = Total(batch.number + 1, batch.start + batch.symbols, precision, sums)
        self.reason = rule.reason(self.total)
        # The last batch stays apart, since a higher limit may need it whole.
        if self.reason and batch.number >= SINGLE_BATCHES:
            self.log.add_total(before, pinned=True)
        if not stored and (self.reason or batch.number < SINGLE_BATCHES):
            self.log.add(batch, counts)

    def under(self, floor: Iterable[tuple[str, float]]) -> bool:
        """For error rates: whether any of them ended below its floor."""
        if self.reason == "skipped":
            return True
        rates: Any = cast(ErrorCounts, self.counts).rates()
        return any(rates[rate] < least for rate, least in floor)

    def _share(self) -> float:
        return max(self.task.rule.shares(self.total).values())

    def seconds_left(self, typical: float | None) -> float:
        """Computing time still needed: by its own pace, or like the `typical` finished point."""
        rule = self.task.rule
        if self.total.symbols:
            return self.total.counts.seconds * (1 / self._share() - 1)
        if rule.stops_on_errors:
            return self.task.seconds * min(rule.max_symbols, 10_000) if typical is None else typical
        return self.task.seconds * rule.max_symbols
