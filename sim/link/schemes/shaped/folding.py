"""How the spectrum of M real symbols is folded onto the allowed tones.

That spectrum has M bins, of which bin M-1-f is the conjugate of bin f. Each tone carries one bin.
The tones that carry a bin or its conjugate are a class, and their weights have unit energy.
"""

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

MAX_KNOTS = 128  # values in a profile of weights, which is interpolated between them
_ROUNDS = 8  # of common shifts, after which the remaining empty classes take any spare tone
_ROLL_OFF_EXPONENT = 0.7  # a heuristic; 1 would give the root-raised cosine itself


def positions(tones: Indices) -> Indices:
    """Each tone's distance from the first, in units of their greatest common step.

    The envelope takes the same values on these positions as on the tones.
    """
    return (tones - tones[0]) // max(np.gcd.reduce(tones - tones[0]), 1)


def roll_off(places: Indices, symbols: int) -> NDArray[np.float64]:
    """A root-raised-cosine spectrum over the span, with its edges raised a little."""
    excess = max(places[-1] + 1 - symbols / 2, 1)
    from_edge = np.minimum(places, places[-1] - places) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / excess, 1)) ** _ROLL_OFF_EXPONENT


class Folding:
    """`bins` and `classes` have one entry for each tone. There must be a tone for every class."""

    def __init__(self, tones: Indices, symbols: int, offset: int) -> None:
        self.tones, self.symbols, self.offset = tones, symbols, offset
        self.places, self.count = positions(tones), (symbols + 1) // 2
        self.bins = (self.places - offset) % symbols
        self._fill_empty_classes()
        self.classes = self._class_of(self.bins)
        self.signs = np.where(self.bins == self.classes, 1, -1).astype(np.float32)

    def _class_of(self, bins: Indices) -> Indices:
        return np.minimum(bins, self.symbols - 1 - bins)

    def _fill_empty_classes(self) -> None:
        """Give each empty class an outer tone that another class can spare.

        Tones that move by the same number of bins still form a short pulse, so each greedy round
        takes the shift that fills the most classes. Only whole numbers decide, so every processor
        makes the same choice.
        """
        size, classes = self.symbols, self._class_of(self.bins)
        empty = np.bincount(classes, minlength=self.count) == 0
        if not empty.any():
            return
        inward = np.argsort(-np.abs(2 * self.places - self.places[-1]), kind="stable")
        _, innermost = np.unique(classes[inward][::-1], return_index=True)
        spare = np.delete(inward, len(inward) - 1 - innermost)
        for _ in range(_ROUNDS):
            wanted = np.fft.rfft(empty[self._class_of(np.arange(size))])
            offered = np.fft.rfft(np.bincount(self.bins[spare], minlength=size) > 0)
            shift = np.argmax(np.fft.irfft(wanted * offered.conj(), size).round())
            moved = (self.bins[spare] + shift) % size
            filled, movers = np.unique(self._class_of(moved), return_index=True)
            movers = movers[empty[filled]]
            self.bins[spare[movers]], empty[filled] = moved[movers], False
            spare = np.delete(spare, movers)
            if not empty.any():
                return
        self.bins[np.sort(spare[: empty.sum()])] = np.flatnonzero(empty)

    @property
    def knots(self) -> NDArray[np.float64]:
        """Where a profile's values lie, as fractional indices of the tones."""
        return np.linspace(0, len(self.tones) - 1, min(len(self.tones), MAX_KNOTS))

    def roll_off(self) -> NDArray[np.float64]:
        """The profile from which the search starts: `roll_off` at the knots."""
        index = np.arange(len(self.tones))
        return np.interp(self.knots, index, roll_off(self.places, self.symbols))

    def weights(self, profile: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        """Return each tone's weight for a positive profile, and the norm of the tone's class."""
        raw = np.interp(np.arange(len(self.tones)), self.knots, profile)
        norms = np.sqrt(np.bincount(self.classes, raw**2))[self.classes]
        return raw / norms, norms
