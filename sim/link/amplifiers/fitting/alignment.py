"""Finding the input's samples in the output's recording."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.files.recordings.sample_files import Recording
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate

_EXCERPT, _PART = 2**14, 2**18  # samples
_EXCERPT_PLACES = 0.5, 0.0, 1.0, 0.25, 0.75  # as shares of the shorter recording
_SURE, _LEAST_CORRELATION = 0.8, 0.5


class Match(NamedTuple):
    correlation: float
    lag: int
    """An output sample's index less that of its input."""


def whole_delay(x: Recording, y: Recording) -> int:
    """From the peak of the cross-correlation, or an InputError if there is none."""
    best = _best_match(x, y, mirrored=False)
    if best.correlation >= _LEAST_CORRELATION:
        return best.lag
    if _best_match(x, y, mirrored=True).correlation >= _LEAST_CORRELATION:
        raise InputError(
            f"{y.path} is the mirror image of {x.path}: exchange I and Q in one of them"
        )
    raise InputError(
        f"{x.path} and {y.path} are unrelated: their correlation is at most "
        f"{best.correlation:.2f} at any delay. Give an amplifier's input and its output, "
        "recorded at one sample rate and one carrier frequency"
    )


def _best_match(x: Recording, y: Recording, mirrored: bool) -> Match:
    """Excerpts of the shorter recording are sought in the longer, until one is surely found."""
    short, long = (x, y) if x.samples - x.first <= y.samples - y.first else (y, x)
    length = short.samples - short.first
    size = min(_EXCERPT, length // 2)
    best = Match(0.0, 0)
    starts = (short.first + int(share * (length - size)) for share in _EXCERPT_PLACES)
    for start in chain(starts, _loudest(short, size)):
        excerpt = short.checked(start, size)
        correlation, place = _sought(excerpt.conj() if mirrored else excerpt, long)
        best = max(best, Match(correlation, place - start if short is x else start - place))
        if best.correlation >= _SURE:
            break
    return best


def _loudest(recording: Recording, size: int) -> Iterator[int]:
    """The start of its strongest excerpt, for a burst that the usual places miss."""
    starts = range(recording.first, recording.samples - size + 1, size)
    yield max(starts, key=lambda start: np.linalg.norm(recording.checked(start, size)))


def _sought(excerpt: NDArray, recording: Recording) -> tuple[float, int]:
    """The highest normalised correlation, and where the excerpt then starts."""
    from scipy.signal import correlate

    excerpt, size, best = (excerpt - excerpt.mean()).astype(complex), len(excerpt), (0.0, 0)
    if not (energy := np.vdot(excerpt, excerpt).real):
        return best
    for start in range(recording.first, recording.samples - size + 1, _PART):
        part = recording.checked(start, min(_PART + size - 1, recording.samples - start))
        part = part.astype(complex)
        sums = np.r_[0, np.cumsum(np.abs(part) ** 2)]
        energies = sums[size:] - sums[:-size] + 1e-9 * sums[-1] + 1e-300
        shares = np.abs(correlate(part, excerpt, "valid", "fft")) / np.sqrt(energy * energies)
        best = max(best, (float(shares.max()), start + int(shares.argmax())))
    return best


def delayed(recording: Recording, delay: float, start: int, count: int) -> NDArray[np.complex64]:
    """Its values at the times start - delay + n. It counts as silent beyond its ends."""
    first = max(int(start - delay) - HALF_LENGTH - 1, recording.first)
    end = min(int(start - delay) + count + HALF_LENGTH + 1, recording.samples)
    if end <= first:
        return np.zeros(count, np.complex64)
    return interpolate(
        recording.checked(first, end - first)[None], start - delay - first, 1, count
    )[0]
