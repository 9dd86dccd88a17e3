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
from sim.core.errors import InputError
from sim.core.limits import MAX_DECODE_SECONDS


def joint_bound(parts: Iterable[tuple[float, int]]) -> float:
    """Envelopes add at worst in phase, so bounds P_i on L_i tones give (Σ √(P_i·L_i))² / Σ L_i."""
    bounds, tones = np.transpose(list(parts))
    return round(float(np.sqrt(bounds * tones).sum() ** 2 / tones.sum()), 12)


class Code(ABC):
    """A map from `bits` bits to unit-modulus values on `tones`.

    Attributes:
        tones: the signed active tones, ascending.
        bits: the bits that a word carries.
        size: the words of the construction, of which the encoder uses 2**bits.
        papr_bound: a ratio that no word's continuous PAPR exceeds, proved by construction.
    """

    tones: NDArray[np.int64]
    bits: int
    size: int
    papr_bound: float

    @abstractmethod
    def words(self, bits: NDArray[np.uint8], dtype: DTypeLike) -> NDArray:
        """Unchecked `encode`: contiguous (n, bits) to (n, tones) of a complex dtype."""

    @abstractmethod
    def search(self, matched: NDArray[np.complex64]) -> NDArray[np.uint8]:
        """Unchecked `decode`: for each row z, the bits of the word c with most Re Σ z·conj(c)."""

    @property
    @abstractmethod
    def min_distance(self) -> float:
        """The least Euclidean distance between two words of the construction."""

    @property
    @abstractmethod
    def decode_seconds(self) -> float:
        """A rough time to decode a very noisy word: from a formula, never from the clock."""

    @property
    def tight_papr_bound(self) -> float:
        """The lowest bound that is proven, where `papr_bound` is a published one."""
        return self.papr_bound

    @property
    def coding_gain_db(self) -> float:
        """The Eb/N0 saved against uncoded QPSK at very low error rates, by the minimum distance."""
        return float(10 * np.log10(self.min_distance**2 * self.bits / (4 * len(self.tones))))

    @property
    def min_hamming_distance(self) -> int | None:
        """The least number of tones in which two words differ, where it is known."""
        return None

    def encode(self, bits: ArrayLike) -> NDArray[np.complex128]:
        """Map bits of shape (..., self.bits) to words of shape (..., len(self.tones)).

        A word has no entries for the nulls, so take its PAPR with `grid.papr(word, code.tones)`.
        """
        rows, leading = bit_rows(bits, self.bits)
        return with_leading(self.words(rows, np.complex128), leading)

    def decode(self, words: ArrayLike, channel: ArrayLike | None = None) -> NDArray[np.uint8]:
        """Exact maximum-likelihood bits (..., self.bits) for received words (..., tones).

        `channel` is the complex gain on each tone, in any shape that broadcasts to `words`.
        """
        self.require_decoder()
        matched = last_axis("words", words, len(self.tones)).astype(complex)
        if channel is not None:
            try:
                matched = matched * np.conj(np.broadcast_to(channel, matched.shape))
            except (TypeError, ValueError):
                raise InputError(
                    f"channel has shape {np.shape(channel)}: give one complex gain a tone, "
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
        """How many `representatives` there are."""
        return 2**self.bits

    def representatives(self, classes: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
        """A word from each class of words that differ by a constant phase, and the class's size.

        The classes partition the encoder's words. By default each word is a class of its own.
        """
        bits = (classes[:, None] >> np.arange(self.bits) & 1).astype(np.uint8)
        return self.words(bits, np.complex128), np.ones(len(classes))

    def facts(self) -> dict[str, Any]:
        """The code's figures, as JSON can hold them."""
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
        return self.decode_seconds <= MAX_DECODE_SECONDS

    def require_decoder(self) -> None:
        """Refuse a code whose exact decoding would take unreasonably long."""
        if not self.decodable:
            raise InputError(
                f"{self!r} is too large to decode: about {self.decode_seconds:.2g} s a noisy word, "
                f"and the limit is {MAX_DECODE_SECONDS} s. Lower m or q; PAPR runs still work"
            )

    def shifted(self, offset: int) -> Self:
        """The same code, `offset` tones higher. A shift changes no envelope."""
        moved = copy(self)
        moved.tones = self.tones + offset
        return moved

    def placed(self, allowed: ArrayLike) -> Self:
        """The code shifted as little as possible to lie on `allowed`, or the reason why not."""
        mask = np.unique(np.asarray(allowed, np.int64))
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
            "Bits a word": str(self.bits),
            "PAPR bound": f"{self.papr_bound:.4g} ({10 * np.log10(self.papr_bound):.2f} dB)",
            "Minimum distance": f"{self.min_distance:.4g}",
        }
        rows = "".join(f"<tr><th>{key}</th><td>{value}</td></tr>" for key, value in facts.items())
        return f"<table><caption>{escape(repr(self))}</caption>{rows}</table>"
