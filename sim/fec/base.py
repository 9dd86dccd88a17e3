"""The base class of the codes: it checks sizes, and converts users' arrays to tiles and back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.array_checks import bit_rows, last_axis, with_leading
from sim.core.errors import InputError, integer
from sim.core.simd import LANES

Words = NDArray[np.uint32]
Soft = NDArray[np.float32]

MAX_LENGTH = 2**21
_BATCH_VALUES = 2**17  # the number of values converted to tiles at a time, which fits the cache


class BlockCode(ABC):
    """The base class of the error-correcting codes, which map `k` payload bits to `n` coded bits.

    The decoders take log-likelihood ratios (LLRs), ln(P(0)/P(1)). So a positive LLR means a 0.

    Attributes
    ----------
    name : str
        The name of the code's family, such as "polar".
    k : int
        The number of payload bits in a frame.
    n : int
        The number of coded bits in a frame.
    decode_seconds : float
        A rough time to decode one frame, in seconds. It is a formula, not a timing.

    Examples
    --------
    >>> from sim import fec
    >>> code = fec.Polar(k=32, n=96)
    >>> isinstance(code, fec.BlockCode), code.encode([0] * 32).shape
    (True, (96,))
    """

    name: ClassVar[str]
    k: int
    n: int
    decode_seconds: float
    # How many corrections have changed the results of `decode_any_scale`.
    any_scale_revision: ClassVar[int] = 0

    @classmethod
    @abstractmethod
    def payload_range(cls, n: int) -> range:
        """Give the payload sizes that a number of coded bits can carry.

        Parameters
        ----------
        n : int
            The number of coded bits in a frame.

        Returns
        -------
        range
            The sizes k, in bits. Every one of them works with `n`. The range may be empty.

        Examples
        --------
        The polar code takes at least 20 bits, and needs room for its 11-bit CRC:

        >>> from sim import fec
        >>> sizes = fec.Polar.payload_range(128)
        >>> sizes[0], sizes[-1]
        (20, 117)
        """

    @abstractmethod
    def encode_lanes(self, bits: Words) -> Words:
        """Internal. `encode` from (tiles, k, 8) to (tiles, n, 8), with one bit in a uint32."""

    @abstractmethod
    def decode_lanes(self, llr: Soft) -> Words:
        """Internal. `decode` from (tiles, n, 8) to (tiles, k, 8), unchecked. NaN counts as 0."""

    def decode_any_scale(self, llr: Soft) -> Words:
        """Internal. `decode_lanes` for a user's LLRs, which may be far under their true scale."""
        return self.decode_lanes(llr)

    def decode_checked(self, llr: Soft) -> tuple[Words, NDArray[np.bool_]]:
        """Internal. `decode_any_scale`, and whether each frame (tiles, 8) passed its check."""
        raise InputError(
            f"status = True: the {self.name} code has no check. Add a CRC to its payload, or use "
            "the polar or the LDPC code"
        )

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Encode payloads.

        Parameters
        ----------
        bits : array_like of int, shape (..., k)
            Zeros and ones, with one frame on the last axis.

        Returns
        -------
        ndarray of uint8, shape (..., n)
            The coded bits, in the order in which they are sent.

        Examples
        --------
        The codes are linear, so the sum of two codewords is the codeword of the sum:

        >>> import numpy as np
        >>> from sim import fec
        >>> code = fec.Convolutional(k=20, n=40)
        >>> a, b = np.random.default_rng(0).integers(2, size=(2, 20))
        >>> np.array_equal(code.encode(a) ^ code.encode(b), code.encode(a ^ b))
        True
        """
        rows, leading = bit_rows(bits, self.k)
        return with_leading(self._by_lanes(self.encode_lanes, rows, np.uint32, self.n), leading)

    @overload
    def decode(self, llr: ArrayLike, *, status: Literal[False] = False) -> NDArray[np.uint8]: ...

    @overload
    def decode(
        self, llr: ArrayLike, *, status: Literal[True]
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]: ...

    def decode(
        self, llr: ArrayLike, *, status: bool = False
    ) -> NDArray[np.uint8] | tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Decode frames from their log-likelihood ratios.

        Parameters
        ----------
        llr : array_like of float, shape (..., n)
            ln(P(0)/P(1)) for each coded bit. Write 0 for an unknown bit, and ±infinity for a
            certain one. For BPSK that sends a 0 as +1, a value y in real noise of variance σ² has
            the LLR 2y/σ².
        status : bool, default False
            Whether to also return which frames passed the code's check. That is the polar code's
            CRC, or the LDPC code's parity checks and the CRC that `crc` adds. The convolutional
            code has no check.

        Returns
        -------
        bits : ndarray of uint8, shape (..., k)
            The decoded payloads.
        passed : ndarray of bool, shape (...)
            Only with `status`. A wrong frame passes now and then, as no check is perfect.

        Raises
        ------
        InputError
            If `llr` has the wrong shape, holds NaN, or is of a Boolean, unsigned or complex type.

        Examples
        --------
        The decoder corrects a wrong bit:

        >>> from sim import fec
        >>> code = fec.Convolutional(k=4, n=20, termination="zero_tail")
        >>> llr = 1.0 - 2.0 * code.encode([1, 0, 1, 1])
        >>> llr[3] *= -1
        >>> code.decode(llr).tolist()
        [1, 0, 1, 1]
        """
        array = last_axis("llr", llr, self.n)
        if array.dtype.kind in "bcu":
            raise InputError(
                f"llr has dtype {array.dtype}: pass signed real numbers, positive for a 0 "
                "and negative for a 1"
            )
        if np.isnan(array).any():
            raise InputError("llr holds NaN: write 0 for a bit about which nothing is known")
        rows, leading = array.reshape(-1, self.n), array.shape[:-1]
        if not status:
            bits = self._by_lanes(self.decode_any_scale, rows, np.float32, self.k)
            return with_leading(bits, leading)

        def with_flag(soft: Soft) -> Words:
            bits, passed = self.decode_checked(soft)
            passed &= soft.any(axis=1)  # where nothing is known, zeros would pass any CRC
            return np.concatenate([bits, passed[:, None]], axis=1)

        both = with_leading(self._by_lanes(with_flag, rows, np.float32, self.k + 1), leading)
        return both[..., :-1], both[..., -1].astype(bool)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(k={self.k}, n={self.n})"

    def _set_sizes(self, k: int, n: int, least: int, most: int) -> None:
        """Check k alone, then n for that k."""
        self.k, self.n = integer("k", k, least, most), integer("n", n, 1, MAX_LENGTH)
        if (nearest := self._nearest_length()) == self.n:
            return
        payloads = self._payloads()
        fixes = [f"n = {nearest}"] if nearest <= MAX_LENGTH else []
        fixes += [f"k from {payloads[0]} to {payloads[-1]}"] if payloads else []
        raise InputError(
            f"k = {k}, n = {n}: the {self.name} code needs {'more' if nearest > n else 'fewer'} "
            f"coded bits for this payload; use {', or '.join(fixes) or 'a smaller k'}"
        )

    def _payloads(self) -> range:
        return self.payload_range(self.n)

    @abstractmethod
    def _nearest_length(self) -> int:
        """The length that works for `k` and is nearest to `n`, which is `n` if that works."""

    def _by_lanes(
        self, step: Callable[[NDArray], Words], rows: NDArray, dtype: type, length: int
    ) -> NDArray[np.uint8]:
        """Apply `step` to rows of frames, in batches. The result is padded to whole tiles."""
        out = np.empty((len(rows) + -len(rows) % LANES, length), np.uint8)
        batch = LANES * max(1, _BATCH_VALUES // (LANES * self.n))
        for first in range(0, len(rows), batch):
            part = rows[first : first + batch]
            padded: NDArray = np.empty((len(part) + -len(part) % LANES, rows.shape[1]), dtype)
            with np.errstate(over="ignore"):  # an LLR beyond single precision is a certain bit
                padded[: len(part)], padded[len(part) :] = part, part[-1]
            tiles = padded.reshape(-1, LANES, rows.shape[1]).swapaxes(1, 2)
            done = step(np.ascontiguousarray(tiles)).swapaxes(1, 2)
            out[first : first + batch].reshape(done.shape)[:] = done
        return out
