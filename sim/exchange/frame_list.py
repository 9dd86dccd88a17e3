"""Each decoded frame's place, SNR and verdict, in a scratch file so that memory stays flat."""

from collections.abc import Iterator
from typing import IO, TypedDict

import numpy as np
from numpy.typing import NDArray

from sim.link.receiver.evm import VERDICTS

_ROW = np.dtype([("start", "i8"), ("snr_db", "f4"), ("verdict", "u1")])
_ROWS_AT_ONCE = 256


class FrameReport(TypedDict):
    start_sample: int
    snr_db: float
    verdict: str


class FrameList:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def add(self, starts: NDArray, snr_db: NDArray, verdicts: NDArray) -> None:
        self.file.write(np.rec.fromarrays([starts, snr_db, verdicts], _ROW).tobytes())

    def __iter__(self) -> Iterator[FrameReport]:
        self.file.seek(0)
        while part := self.file.read(_ROWS_AT_ONCE * _ROW.itemsize):
            for start, snr, verdict in np.frombuffer(part, _ROW).tolist():
                yield {"start_sample": start, "snr_db": round(snr, 1), "verdict": VERDICTS[verdict]}
