"""Complex samples in a file of any size, read a part at a time."""

import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.files.failures import read_failure

CHUNK_BYTES = 2**20


@dataclass
class Recording:
    """`read(start, count)` gives samples. Integers are scaled so that full scale is 1."""

    path: Path
    samples: int
    read: Callable[[int, int], NDArray]
    rate: float | None = None
    first: int = 0
    """The first sample that belongs to the capture."""
    fields: dict[str, Any] = field(default_factory=dict)
    """SigMF's global object, without the bits."""
    bits: IO[bytes] | None = None
    """The sent bits that came with it, each block padded to whole bytes."""
    depth: int | None = None
    """The bits of I and of Q, if they are integers."""
    lock: Lock = field(default_factory=Lock, repr=False)
    """A thread may still be reading ahead, and `read` moves the file's position."""

    def checked(self, start: int, count: int) -> NDArray:
        with self.lock:
            samples = self.read(start, count)
        if not (sane := np.abs(samples) < 1e12).all():
            raise InputError(
                f"{self.path} holds NaN or huge values, first at sample {start + sane.argmin()}: "
                "if its samples are not complex64, name their type with --format"
            )
        return samples


def component_type(datatype: Any) -> np.dtype | None:
    """The type of I and of Q, for a complex SigMF datatype such as ci16_le."""
    match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", str(datatype).lower())
    if not match:
        return None
    return np.dtype(f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def as_complex(
    pairs: NDArray, offset_binary: bool = False, depth: int | None = None
) -> NDArray[np.complex64]:
    """Interleaved I and Q. Integers have `depth` bits, or by default all of their type's.

    Unsigned ones have their zero midway, as an RTL-SDR's do, or in `offset_binary` at 128.
    """
    if pairs.dtype.names:  # 24 bits, as a low byte and the rest
        pairs, depth = pairs["high"].astype(np.int32) << 8 | pairs["low"], 24
    with np.errstate(over="ignore", invalid="ignore"):
        values = pairs.astype(np.float32, order="C").ravel()
    if pairs.dtype.kind in "iu":
        half = 2.0 ** ((depth or 8 * pairs.itemsize) - 1)
        centre = half - (0 if offset_binary else 0.5) if pairs.dtype.kind == "u" else 0.0
        values = (values - centre) / half
    return values.view(np.complex64)


def binary_recording(
    path: Path,
    file: IO[bytes],
    kind: np.dtype,
    count: int,
    runs: Sequence[tuple[int, int]] = ((0, 0),),
    rate: float | None = None,
    *,
    offset_binary: bool = False,
    depth: int | None = None,
) -> Recording:
    """A recording of `count` samples. Each of `runs` is the (sample, byte) where a run starts."""
    firsts, size = np.array([first for first, _ in runs] + [2**62]), 2 * kind.itemsize

    def read(start: int, count: int) -> NDArray:
        parts, end = [], start + count
        while start < end:
            run = int(np.searchsorted(firsts, start, "right")) - 1
            stop = min(end, int(firsts[run + 1]))
            file.seek(runs[run][1] + (start - runs[run][0]) * size)
            parts.append(file.read((stop - start) * size))
            start = stop
        return as_complex(np.frombuffer(b"".join(parts), kind), offset_binary, depth)

    bits = None if kind.kind == "f" else depth or 8 * kind.itemsize
    return Recording(path, count, read, rate, depth=bits)


def spooled(parts: Iterable[bytes], stack: ExitStack) -> IO[bytes]:
    """A scratch file that holds `parts` until `stack` closes, in place of memory."""
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    file.writelines(parts)
    return file


def chunks(file: IO[bytes]) -> Iterable[bytes]:
    return iter(lambda: file.read(CHUNK_BYTES), b"")


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, 2)


def opened(path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        return stack.enter_context(path.open("rb"))
    except OSError as error:
        raise read_failure(path, error) from None
