"""Checks on the arrays that users pass, which may have any leading axes."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.core.errors import InputError


def last_axis(name: str, values: ArrayLike, length: int | None) -> NDArray:
    """An array of numbers whose last axis has `length` entries, or any number for None."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: pass an array whose rows all have one length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} has dtype {array.dtype}: pass an array of numbers")
    if not array.ndim or length not in (None, array.shape[-1]):
        if length is None:
            raise InputError(f"{name} is a single number: pass an array")
        raise InputError(f"{name} has shape {array.shape}: the last axis must have length {length}")
    return array


def bit_rows(bits: ArrayLike, length: int) -> tuple[NDArray[np.uint8], tuple[int, ...]]:
    """Contiguous rows of bits, and the leading shape that they had."""
    array = last_axis("bits", bits, length)
    if not ((array == 0) | (array == 1)).all():
        raise InputError("bits holds a value other than 0 and 1: pass one bit in each element")
    return np.array(array.real.reshape(-1, length), np.uint8, order="C"), array.shape[:-1]


def complex_rows(
    name: str, values: ArrayLike, length: int | None
) -> tuple[NDArray[np.complex64], tuple[int, ...]]:
    """Finite rows in the kernels' single precision, and the leading shape that they had."""
    array = last_axis(name, values, length)
    if not (np.abs(array) < 1e15).all():
        raise InputError(f"{name} holds NaN, infinity or a value over 1e15: scale or remove it")
    leading = array.shape[:-1]
    return array.reshape(prod(leading), array.shape[-1]).astype(np.complex64), leading


def with_leading(rows: NDArray, leading: tuple[int, ...]) -> NDArray:
    """Rows with their leading axes back, less any that padded them to a whole tile."""
    return rows[: prod(leading)].reshape((*leading, *rows.shape[1:]))
