"""Wiener interpolation of a channel between the known symbols of a frame (Hoeher et al., 1997)."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.frame import FrameFormat

_LEAST_EIGENVALUE = 1e-7  # over the largest; weaker modes lie under single precision's rounding


class TimeInterpolation(NamedTuple):
    """The estimates at `frame.estimate_times` split into independent *modes* of unit power.

    Each mode has the channel's own delay profile, in more or less noise. So filtering each over the
    tones, and then adding them up, is the exact LMMSE estimate over time and frequency together.
    """

    modes: NDArray
    """(modes, estimates): each as a weighted sum of the estimates. The strongest is first."""
    noise: NDArray
    """The noise power in each mode, over that in one symbol's estimate."""
    weights: NDArray
    """(data symbols, modes): each symbol's expected gain as a weighted sum of the modes."""

    @classmethod
    def of(cls, frame: FrameFormat, correlation: Callable[[NDArray], NDArray] | None) -> Self:
        """`correlation` is that of a gain with its value so many symbols later, if it moves."""
        times, correlation = frame.estimate_times, correlation or np.ones_like
        roots = np.ones(len(times))
        roots[0] = max(frame.preamble, 1) ** 0.5  # its estimate is a mean over its symbols
        covariance = correlation(times[:, None] - times) * np.outer(roots, roots)
        powers, vectors = np.linalg.eigh(covariance)
        kept = np.flatnonzero(powers > _LEAST_EIGENVALUE * powers[-1])[::-1]
        modes = (vectors[:, kept] / powers[kept] ** 0.5).T * roots
        weights = correlation(frame.data_places[:, None] - times) @ modes.T
        return cls(modes, 1 / powers[kept], weights)

    @property
    def explained(self) -> NDArray:
        """The share of each data symbol's channel that estimates without noise would give."""
        return np.minimum(np.sum(self.weights**2, axis=1), 1)
