"""Which tones to use, and where to fold the spectrum on them: guesses that send no symbol."""

import numpy as np
from numpy.typing import NDArray

from sim.link.schemes.shaped.folding import Indices, positions, roll_off

_TONES_PER_CLASS = (1.3, 2, 3, 5)


def windows(tones: Indices, symbols: int, limit: float) -> list[Indices]:
    """Runs of the allowed tones that may suit this many symbols, the widest first.

    Few symbols on many tones would be short pulses with long pauses, which is a high PAPR.
    """
    classes, span = (symbols + 1) // 2, tones[-1] - tones[0]
    counts = {int(np.ceil(classes * ratio)) for ratio in _TONES_PER_CLASS}
    counts |= {classes} if classes <= limit else set()
    found = [tones] if len(tones) <= 8 * classes else []
    for count in sorted((count for count in counts if count < len(tones)), reverse=True):
        spans = tones[count - 1 :] - tones[: len(tones) - count + 1]
        narrowest = np.flatnonzero(spans == spans.min())
        first = narrowest[len(narrowest) // 2]
        if count < 0.7 * len(tones) or spans[first] < 0.6 * span or count <= limit:
            found.append(tones[first : first + count])
    return found


def unevenness(tones: Indices, symbols: int) -> tuple[NDArray, NDArray]:
    """For each offset, the share of classes with no tone, and how unevenly the rest are served."""
    places = positions(tones)
    folded = np.bincount(places % symbols, roll_off(places, symbols) ** 2, symbols)
    rows = np.fft.rfft([folded == 0, folded / folded.mean()])
    # Places that share a class add up to 2·offset - 1, so one convolution covers every offset.
    sums = np.fft.irfft(rows**2, symbols)[:, (2 * np.arange(symbols) - 1) % symbols] / symbols
    empty, uneven = sums[:, : symbols if symbols % 2 else symbols // 2].round(9)
    return empty, uneven


def promise(tones: Indices, symbols: int) -> float:
    """Lower for a number of symbols that suits the mask better than its neighbours do."""
    empty, uneven = unevenness(tones, symbols)
    return float((uneven + 3 * empty).min())


def offsets(tones: Indices, symbols: int, count: int) -> list[int]:
    """The most promising offsets. Some are kept apart, since neighbours share their faults."""
    empty, uneven = unevenness(tones, symbols)
    scores = uneven + 3 * empty
    chosen = np.argsort(scores, kind="stable")[: 2 * count // 3].tolist()
    index = np.arange(len(scores))
    for _ in range(count):
        best = int(scores.argmin())
        if len(chosen) < count and best not in chosen and np.isfinite(scores[best]):
            chosen.append(best)
        apart = (2 * (index - best)) % symbols
        scores[np.minimum(apart, symbols - apart) <= symbols / count] = np.inf
    return chosen
