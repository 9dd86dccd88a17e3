"""Finished batches on disk: one append-only log for each task, named by its definition's hash.

A line is a CRC-32 in hex, a space and a JSON record. The first record gives the format version, the
definition and the batch schedule; each other gives one batch's counts. A line that fails its check
is passed over, so a half-written or damaged record costs only its own batch.
"""

import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, RunError
from sim.experiment.tasks import Batch, Schedule, Task
from sim.measure.counts import Counts

FORMAT_VERSION = 1


def require_format(version: Any, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this sncsim reads {FORMAT_VERSION}: "
            "upgrade sncsim, or choose another folder"
        )


class Log:
    """One task's stored batches. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None, task: Task) -> None:
        self.path = folder / f"{task.key}.log" if folder else None
        self.task, self.schedule = task, task.schedule
        self._headed, self._last, self._cursor = False, -1, 0
        for record, _ in self._records(0):
            if "format_version" in record:
                assert self.path is not None
                require_format(record["format_version"], self.path)
                # The stored schedule wins, so that retuned batch sizes orphan no counts.
                self.schedule, self._headed = Schedule(*record["schedule"]), True
            else:
                self._last = max(self._last, record["batch"])

    def may_hold(self, batch: Batch) -> bool:
        return batch.number <= self._last

    def find(self, batch: Batch) -> Counts | None:
        """A batch's stored counts. Reading on from the last find keeps memory flat."""
        for offset in dict.fromkeys((self._cursor, 0)) if self.may_hold(batch) else ():
            for record, end in self._records(offset):
                if (record.get("batch"), record.get("symbols")) == (batch.number, batch.symbols):
                    self._cursor = end
                    return Counts(**record["counts"])
        return None

    def add(self, batch: Batch, counts: Counts) -> None:
        if self.path is None:
            return
        records = [{"batch": batch.number, "symbols": batch.symbols, "counts": dict(counts)}]
        if not self._headed:
            definition = json.loads(self.task.definition)
            head = {"format_version": FORMAT_VERSION, "schedule": self.schedule}
            records.insert(0, head | {"definition": definition})
        texts = [json.dumps(record, separators=(",", ":")).encode() for record in records]
        try:
            with self.path.open("ab+") as file:
                torn = file.tell() and file.seek(-1, os.SEEK_END) >= 0 and file.read(1) != b"\n"
                lines = b"".join(b"%s %s\n" % (self._check(text), text) for text in texts)
                file.write(b"\n" + lines if torn else lines)
        except OSError as error:
            raise RunError(
                f"cannot write {self.path}: {error.strerror}. The counts so far are safe; "
                "make room, then run the same command to go on"
            ) from None
        self._headed = True

    def _check(self, text: bytes) -> bytes:
        # Salted with the key, so that a line from another task's log never counts here.
        return b"%08x" % zlib.crc32(self.task.key.encode() + text)

    def _records(self, offset: int) -> Iterator[tuple[dict[str, Any], int]]:
        if self.path is None or not self.path.exists():
            return
        with self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                offset += len(line)
                check, _, text = line.strip().partition(b" ")
                if check == self._check(text):
                    yield json.loads(text), offset
