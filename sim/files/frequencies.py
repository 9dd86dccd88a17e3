"""Frequencies as a file's metadata or a command's option gives them."""

from typing import Any

from sim.core.errors import InputError, real
from sim.core.quantities import in_own_unit

_LEAST_POSITIVE_HZ, _MOST_HZ = 1e-6, 1e15


def hertz(name: str, value: Any, *, positive: bool = False) -> float:
    """Read a number, or text such as "7.68 MHz". An error calls the value `name`."""
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            try:
                value = in_own_unit("rate_hz", value)
            except InputError:
                raise InputError(f"{name} = {value!r}: give it in hertz, like 7.68e6") from None
    return real(name, value, _LEAST_POSITIVE_HZ if positive else -_MOST_HZ, _MOST_HZ)
