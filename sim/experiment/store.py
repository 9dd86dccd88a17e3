"""Finished work on disk: one log for each task, named by its definition's hash.

A log starts with the definition and the batch schedule. Its first batches have a record each. After
those, a record is a running total, which makes the earlier ones spare. Thinning keeps four totals
for each doubling of the work, so a log's size grows with the logarithm of the work.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import log2
from pathlib import Path
from typing import Any

from sim.core.errors import InputError
from sim.experiment.definitions import earlier_revisions, key_of
from sim.experiment.records import Record, RecordFile
from sim.experiment.stopping import StopRule, Total
from sim.experiment.tasks import Batch, Schedule, Task
from sim.measure.counts import Counts

FORMAT_VERSION = 1
"""Of summary.json and its tables, and of a log without totals."""
_TOTALS_VERSION = 2
SINGLE_BATCHES = 32
_MOST_SPARE = 64


def require_format(version: Any, path: Path, newest: int = FORMAT_VERSION) -> None:
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {version}, and this sncsim reads up to {newest}: "
            "upgrade sncsim, or choose another folder"
        )


def checkpoint(batches: int) -> int:
    """Of the totals with the same value here, thinning keeps the first."""
    return int(4 * log2(batches))


@dataclass
class _Run:
    """Records of consecutive batches. Format 1 can hold millions, too many to index one by one."""

    numbers: range
    offset: int


class Log:
    """One task's stored work. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None, task: Task) -> None:
        self.file = RecordFile(folder / f"{task.key}.log") if folder else None
        self.definition, self.schedule = task.definition, task.schedule
        self._counts_type, self._next_try = task.counts_type, 0
        self._scan()

    def _scan(self) -> None:
        self._headed, self._cursor = False, (-1, 0)
        self._runs: list[_Run] = []
        self._totals: dict[int, int] = {}  # offsets by the number of batches
        self._pinned: set[int] = set()
        for record, offset, _ in self._read(0):
            if "format_version" in record:
                assert self.file is not None
                require_format(record["format_version"], self.file.path, _TOTALS_VERSION)
                # The stored schedule wins, so that retuned batch sizes orphan no counts.
                self.schedule = Schedule(*record["schedule"])
            self._note(record, offset)

    def _note(self, record: Record, offset: int) -> None:
        if (number := record.get("batch")) is not None:
            if self._runs and (last := self._runs[-1]).numbers.stop == number:
                last.numbers = range(last.numbers.start, number + 1)
            else:
                self._runs.append(_Run(range(number, number + 1), offset))
        elif (batches := record.get("batches")) is None:
            self._headed = True
        elif record["pinned"] or batches not in self._pinned:
            self._totals[batches] = offset
            self._pinned |= {batches} if record["pinned"] else set()

    @property
    def replaces_older(self) -> bool:
        """Whether it is empty, beside a log of the same task from before a correction."""
        if self.file is None or self._headed or '"revision"' not in self.definition:
            return False
        names = (f"{key_of(each)}.log" for each in earlier_revisions(self.definition))
        return any(self.file.path.with_name(name).exists() for name in names)

    def may_hold(self, batch: Batch) -> bool:
        return any(batch.number in run.numbers for run in self._runs)

    def find(self, batch: Batch) -> Counts | None:
        """A batch's stored counts. Reading on from the last find keeps a replay linear."""
        number, offset = self._cursor
        places: list[Iterator] = [islice(self._read(offset), 1)] if number == batch.number else []
        places += [self._read(run.offset) for run in self._runs if batch.number in run.numbers]
        for place in places:
            for record, _, end in place:
                if record.get("batch") == batch.number:
                    if record["symbols"] != batch.symbols:
                        break
                    self._cursor = batch.number + 1, end
                    return self._counts_type(**record["counts"])
        return None

    def resume(self, rule: StopRule) -> Total:
        """The furthest stored total that `rule` would have run past."""
        for batches in sorted(self._totals, reverse=True):
            record = self._total(batches)
            total = Total(
                batches,
                record["symbols"],
                record["precision"],
                self._counts_type(**record["counts"]),
            )
            if Schedule(*record["schedule"]) == self.schedule and not rule.reason(total):
                return total
        return Total()

    def add(self, batch: Batch, counts: Counts) -> None:
        self._append(
            {"batch": batch.number, "symbols": batch.symbols, "counts": counts.as_record()}
        )

    def add_total(self, total: Total, pinned: bool = False) -> None:
        """Pinned is the total before a task's last batch. With that batch, it outlasts thinning."""
        known = total.batches in (self._pinned if pinned else self._totals)
        # Another rule may have left a looser bound on the precision, too loose for this one.
        if known and not (pinned and total.precision < self._total(total.batches)["precision"]):
            return
        # Each states the version, so that no damage can let an older sncsim misread it.
        head = {"format_version": _TOTALS_VERSION, "schedule": self.schedule, "pinned": pinned}
        self._append(head | total._asdict() | {"counts": total.counts.as_record()})

    def thin(self, fully: bool) -> None:
        """Drop the spare records, once there are many or, with `fully`, any."""
        if self.file is None or not self._totals:
            return
        by_checkpoint = {checkpoint(n): n for n in sorted(self._totals, reverse=True)}
        # Two of the furthest in case one is damaged, and the latest for a run to a lower limit.
        furthest = sorted(self._totals)[-2:]
        latest = max(self._totals, key=self._totals.__getitem__)
        kept = {*by_checkpoint.values(), *furthest, latest, *self._pinned}
        covered = range(SINGLE_BATCHES, furthest[-1])
        spare, ahead = len(self._totals) - len(kept), 0
        for numbers in (run.numbers for run in self._runs):
            both = range(max(numbers.start, covered.start), min(numbers.stop, covered.stop))
            ahead += len(range(max(numbers.start, covered.stop), numbers.stop))
            spare += len(both) - sum(number in both for number in self._pinned)
        # Copying the batches ahead must pay for itself, or gaps in a long log would be slow.
        if spare > max(self._next_try, 0 if fully else _MOST_SPARE + ahead):
            try:
                self.file.replace(self._thinned(kept, covered))
            except OSError:  # the log is whole, only longer than it need be
                self._next_try = 2 * spare
            self._scan()

    def _thinned(self, kept: set[int], covered: range) -> Iterator[Record]:
        yield self._head()
        # These go at both ends, so that one bad sector of the disk cannot take them.
        yield from map(self._total, sorted({covered.stop, *self._pinned}))
        for record, _, _ in self._read(0):
            number = record.get("batch")
            if number is not None and (number not in covered or number in self._pinned):
                yield record
        yield from map(self._total, sorted(kept, key=self._totals.__getitem__))

    def _head(self) -> Record:
        definition = json.loads(self.definition)
        return {
            "format_version": FORMAT_VERSION,
            "schedule": self.schedule,
            "definition": definition,
        }

    def _total(self, batches: int) -> Record:
        return next(self._read(self._totals[batches]))[0]

    def _append(self, record: Record) -> None:
        if self.file is not None:
            for each in [record] if self._headed else [self._head(), record]:
                self._note(each, self.file.append(each))

    def _read(self, offset: int) -> Iterator[tuple[Record, int, int]]:
        return self.file.read(offset) if self.file else iter(())
