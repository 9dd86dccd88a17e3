"""What every code offers: tones, bits, a proven PAPR bound, an encoder and an ML decoder."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from html import escape
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sim.codes.tones import format_tones, tone_ranges
from sim.core.array_checks import bit_rows, last_axis, with_leading
from sim.core.errors import InputError, integer
from sim.core.limits import MAX_DECODE_SECONDS, MAX_FFT_SIZE
from sim.core.settings import as_whole


def joint_bound(parts: Iterable[tuple[float, int]]) -> float:
    """Bound the PAPR of groups with the bounds P_i on L_i tones, given as pairs (P_i, L_i).

    At worst the envelopes add in phase, which gives (Σ √(P_i·L_i))² / Σ L_i.
    """
    bounds, tones = np.transpose(list(parts))
    return round(float(np.sqrt(bounds * tones).sum() ** 2 / tones.sum()), 12)


class Code(ABC):
    """The base class of the codes that map bits to OFDM symbols with a proven PAPR bound.

    A word has one value of modulus 1 on each of `tones`, and no entries for the nulls. A subclass
    sets the four attributes, and defines `words`, `search`, `min_distance` and `decode_seconds`.

    Attributes
    ----------
    tones : ndarray of int64, shape (tones,)
        The active tones in ascending order, with DC at 0.
    bits : int
        The number of bits that a word carries.
    size : int
        The number of words in the construction. The encoder uses 2^bits of them.
    papr_bound : float
        A ratio that no word's continuous PAPR exceeds. The construction proves it.

    Examples
    --------
    >>> import sim
    >>> code = sim.GolayCode(q=2, m=3)
    >>> isinstance(code, sim.Code), code.size, code.bits
    (True, 48, 5)
    >>> code.decode(code.encode([1, 0, 1, 1, 0])).tolist()
    [1, 0, 1, 1, 0]
    """

    tones: NDArray[np.int64]
    bits: int
    size: int
    papr_bound: float

    @abstractmethod
    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        """Map rows of bits to words, without the checks of `encode`.

        Parameters
        ----------
        bits : ndarray of uint8, shape (n, self.bits)
            A C-contiguous array of zeros and ones.
        dtype : dtype
            The complex type of the result.

        Returns
        -------
        ndarray of dtype, shape (n, tones)
            One word in each row.

        Examples
        --------
        >>> import numpy as np
        >>> import sim
        >>> sim.GolayCode(q=2, m=2).words(np.zeros((1, 3), np.uint8), np.complex64).real.tolist()
        [[1.0, 1.0, 1.0, -1.0]]
        """

    @abstractmethod
    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        """Find the maximum-likelihood word for each row, without the checks of `decode`.

        For a row z, this is the encoder's word c with the largest Re Σ z·conj(c).

        Parameters
        ----------
        matched : ndarray of complex64, shape (n, tones)
            The matched filter's output z: each received value times the conjugate of its channel
            gain. The array must be C-contiguous and finite.

        Returns
        -------
        ndarray of uint8, shape (n, self.bits)
            The bits of each word.

        Examples
        --------
        >>> import numpy as np
        >>> import sim
        >>> sim.GolayCode(q=2, m=2).search(np.array([[1, 1, 1, -1]], np.complex64)).tolist()
        [[0, 0, 0]]
        """

    @property
    @abstractmethod
    def min_distance(self) -> float:
        """The least Euclidean distance between two words, with tones of unit power."""

    @property
    @abstractmethod
    def decode_seconds(self) -> float:
        """A rough time in seconds to decode a very noisy word. It is a formula, not a timing."""

    @property
    def tight_papr_bound(self) -> float:
        """The lowest proven bound on the PAPR, as a ratio. It can be below a published bound."""
        return self.papr_bound

    @property
    def coding_gain_db(self) -> float:
        """The asymptotic coding gain over uncoded QPSK, in dB of Eb/N0.

        It is 10·log10(d²·bits / (4·L)), for the minimum distance d and L active tones.
        """
        return float(10 * np.log10(self.min_distance**2 * self.bits / (4 * len(self.tones))))

    @property
    def min_hamming_distance(self) -> int | None:
        """The least number of tones in which two words differ, or None if it is not known."""
        return None

    def encode(self, bits: ArrayLike) -> NDArray[np.complex128]:
        """Map bits to words.

        A word has no entries for the nulls, so take its PAPR with `grid.papr(word, code.tones)`.

        Parameters
        ----------
        bits : array_like of int, shape (..., self.bits)
            Zeros and ones.

        Returns
        -------
        ndarray of complex128, shape (..., tones)
            The value on each of `tones`. Every value has modulus 1.

        Examples
        --------
        With every coefficient 0, a Golay word on 4 tones is (-1)^(x_1·x_2):

        >>> import sim
        >>> sim.GolayCode(q=2, m=2).encode([0, 0, 0]).real.tolist()
        [1.0, 1.0, 1.0, -1.0]
        """
        rows, leading = bit_rows(bits, self.bits)
        return with_leading(self.words(rows, np.complex128), leading)

    def decode(self, words: ArrayLike, channel: ArrayLike | None = None) -> NDArray[np.uint8]:
        """Decode received words by exact maximum likelihood, for white Gaussian noise.

        For received values y and channel gains h, the decoder finds the encoder's word c with the
        least `Σ|y - h·c|²`. Every value of c has modulus 1, so that word has the largest
        Re Σ conj(h)·y·conj(c).

        Parameters
        ----------
        words : array_like of complex, shape (..., tones)
            The received value y on each of `tones`, at any scale. Write 0 for an erased tone.
        channel : array_like of complex, optional
            The amplitude gain h on each tone, in any shape that broadcasts to `words`. The default
            is 1.

        Returns
        -------
        ndarray of uint8, shape (..., self.bits)
            The bits of each word.

        Raises
        ------
        InputError
            If an array has the wrong shape or is not finite, or if the code is not `decodable`.

        Examples
        --------
        >>> import numpy as np
        >>> import sim
        >>> code = sim.GolayCode(q=2, m=3)
        >>> gains = np.exp(1j * np.arange(8))
        >>> code.decode(gains * code.encode([1, 0, 1, 1, 0]) + 0.3, channel=gains).tolist()
        [1, 0, 1, 1, 0]
        """
        self.require_decoder()
        matched = last_axis("words", words, len(self.tones)).astype(complex)
        if channel is not None:
            try:
                matched = matched * np.conj(np.broadcast_to(channel, matched.shape))
            except (TypeError, ValueError):
                raise InputError(
                    f"channel has shape {np.shape(channel)}: give one complex gain for each tone, "
                    f"in a shape that broadcasts to {matched.shape}"
                ) from None
        if not np.isfinite(matched).all():
            raise InputError("words or channel hold NaN or infinity: set erased tones to 0")
        rows = matched.reshape(-1, len(self.tones))
        # The decision ignores scale, and single precision would not hold every scale.
        peak = np.abs(rows).max(axis=1, keepdims=True)
        rows = np.ascontiguousarray(rows / np.where(peak > 0, peak, 1), np.complex64)
        return self.search(rows).reshape(*matched.shape[:-1], self.bits)

    @property
    def phase_classes(self) -> int:
        """The number of classes into which `representatives` divides the encoder's words."""
        return 2**self.bits

    def representatives(self, classes: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
        """Give one word from each of some classes of words that differ only by a constant phase.

        The classes partition the encoder's words. The words of a class have the same envelope, so
        an exact PAPR distribution needs only one of them. By default, each word is its own class.

        Parameters
        ----------
        classes : ndarray of int64, shape (n,)
            The numbers of the classes, from 0 to `phase_classes` - 1.

        Returns
        -------
        words : ndarray of complex128, shape (n, tones)
            One word of each class.
        sizes : ndarray, shape (n,)
            The number of words in each class.

        Examples
        --------
        The 32 words of this binary code are 16 words and their negatives:

        >>> import numpy as np
        >>> import sim
        >>> code = sim.GolayCode(q=2, m=3)
        >>> words, sizes = code.representatives(np.arange(code.phase_classes))
        >>> words.shape, int(sizes.sum())
        ((16, 8), 32)
        """
        bits = (classes[:, None] >> np.arange(self.bits) & 1).astype(np.uint8)
        return self.words(bits, np.complex128), np.ones(len(classes))

    def facts(self) -> dict[str, Any]:
        """Collect the code's properties in a form that JSON can hold.

        Returns
        -------
        dict of str to object
            The keys are "construction", "papr_bound", "papr_bound_db", "min_distance",
            "min_hamming_distance", "decode_seconds" and "decodable". If a tighter bound is proven,
            "tight_papr_bound" and "tight_papr_bound_db" give it. A subclass may add keys.

        Examples
        --------
        >>> import sim
        >>> facts = sim.GolayCode(q=4, m=4).facts()
        >>> facts["papr_bound"], round(facts["papr_bound_db"], 2)
        (2.0, 3.01)
        """
        tight = self.tight_papr_bound
        tighter = {"tight_papr_bound": tight, "tight_papr_bound_db": float(10 * np.log10(tight))}
        return {
            "construction": repr(self),
            "papr_bound": self.papr_bound,
            "papr_bound_db": float(10 * np.log10(self.papr_bound)),
            "min_distance": self.min_distance,
            "min_hamming_distance": self.min_hamming_distance,
            "decode_seconds": self.decode_seconds,
            "decodable": self.decodable,
        } | (tighter if tight < self.papr_bound - 1e-9 else {})

    @property
    def decodable(self) -> bool:
        """Whether `decode_seconds` is within the limit of 0.25 s for one word."""
        return self.decode_seconds <= MAX_DECODE_SECONDS

    def require_decoder(self) -> None:
        """Refuse a code whose exact decoding would take too long.

        Raises
        ------
        InputError
            If the code is not `decodable`.

        Examples
        --------
        >>> import sim
        >>> sim.GolayCode(q=4, m=4).require_decoder()
        >>> sim.GolayCode(q=4, m=12).require_decoder()  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        sim.core.errors.InputError: GolayCode(...) is too large to decode: ...
        """
        if not self.decodable:
            raise InputError(
                f"{self!r} is too large to decode: one noisy word would take about "
                f"{self.decode_seconds:.2g} s, and the limit is {MAX_DECODE_SECONDS} s. "
                "Lower m or q. PAPR runs still work, as they do not decode"
            )

    def shifted(self, offset: int) -> Self:
        """Move the code in frequency. A shift changes neither the words nor their envelopes.

        Parameters
        ----------
        offset : int
            The shift in tones. A positive shift goes to higher tones.

        Returns
        -------
        Code
            A copy of the code, of the same class, on the tones `tones + offset`.

        Examples
        --------
        >>> import sim
        >>> code = sim.GolayCode(q=2, m=2)
        >>> code.tones.tolist(), code.shifted(10).tones.tolist()
        ([-2, -1, 0, 1], [8, 9, 10, 11])
        """
        offset = integer("offset", as_whole(offset), -2 * MAX_FFT_SIZE, 2 * MAX_FFT_SIZE)
        moved = copy(self)
        moved.tones = self.tones + offset
        return moved

    def placed(self, allowed: ArrayLike) -> Self:
        """Shift the code by as few tones as possible, so that it uses only allowed tones.

        Parameters
        ----------
        allowed : array_like of int, shape (n,)
            The allowed tones, with DC at 0, in any order.

        Returns
        -------
        Code
            A shifted copy of the code, of the same class. Of two equal shifts, the downward one
            wins.

        Raises
        ------
        InputError
            If no shift fits.

        Examples
        --------
        >>> import sim
        >>> sim.GolayCode(q=2, m=2).placed([-2, -1, 1, 2, 3, 4, 5]).tones.tolist()
        [1, 2, 3, 4]
        """
        mask = np.unique(np.asarray(allowed, np.int64))
        if not np.array_equal(mask, np.unique(allowed)):
            raise InputError("allowed holds a tone that is no whole number: give whole numbers")
        need = f"the code needs {len(self.tones)} tones in the pattern {format_tones(self.tones)}"
        if len(mask) < len(self.tones):
            raise InputError(
                f"{need}, but the mask allows only {len(mask)}. "
                'Lower m, allow more tones, or use type = "designed"'
            )
        offsets = mask - self.tones[0]
        for low, high in tone_ranges(self.tones):
            last = np.searchsorted(mask, low + offsets) + high - low
            fits = (last < len(mask)) & (mask[np.minimum(last, len(mask) - 1)] == high + offsets)
            offsets = offsets[fits]
        if not len(offsets):
            raise InputError(
                f"{need}, and no shift of it avoids the holes of the mask {format_tones(mask)}. "
                'Change its nulls or its size to match, or use type = "designed"'
            )
        return self.shifted(int(offsets[np.argmin(np.abs(offsets))]))

    def _repr_html_(self) -> str:
        facts = {
            "Tones": f"{format_tones(self.tones)} ({len(self.tones)})",
            "Bits per word": str(self.bits),
            "PAPR bound": f"{self.papr_bound:.4g} ({10 * np.log10(self.papr_bound):.2f} dB)",
            "Minimum distance": f"{self.min_distance:.4g}",
        }
        rows = "".join(f"<tr><th>{key}</th><td>{value}</td></tr>" for key, value in facts.items())
        return f"<table><caption>{escape(repr(self))}</caption>{rows}</table>"
