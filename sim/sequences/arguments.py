"""Checks on the arguments that this folder's functions share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError, integer
from sim.core.limits import MAX_ELEMENTS, MAX_Q

_SHAPES = {1: "(length,)", 2: "(sequences, length)", 3: "(sets, sequences, length)"}


def numbers(name: str, values: ArrayLike, axes: int | None = None) -> NDArray[np.complex128]:
    """Convert to a finite, non-empty complex array with `axes` axes, or by default at least one."""
    try:
        array = np.asarray(values, complex)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is not an array of numbers: pass numbers, in sequences of equal length"
        ) from None
    if array.ndim != (axes or max(array.ndim, 1)) or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}: pass a non-empty array of shape {_SHAPES[axes or 1]}"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity: write a null as 0")
    return array


def even_q(q: Any) -> int:
    """Check the size of the phase alphabet."""
    value = integer("q", q, 2, MAX_Q)
    if value % 2:
        raise InputError(
            f"q = {q}: the construction needs an even q; use {value - 1} or {value + 1}"
        )
    return value


def require_size(what: str, elements: int) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if elements > MAX_ELEMENTS:
        raise InputError(
            f"{what} would hold {elements} elements, and the limit is {MAX_ELEMENTS}: "
            "use fewer or shorter sequences"
        )


def unit_roots(q: int) -> NDArray[np.complex128]:
    """Return exp(2πj·k/q) for each k in Z_q. A real or imaginary part near 0 is exactly 0."""
    roots = np.exp(2j * np.pi * np.arange(q) / q)
    parts = roots.view(float)
    parts[np.abs(parts) < 1e-12] = 0
    return roots
