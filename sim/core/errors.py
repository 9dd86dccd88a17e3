"""The errors and the warning that users see."""

import inspect
import operator
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any


class InputError(ValueError):
    """An argument, a config or a file is not valid.

    The message names the key, the value and the fix. This is a `ValueError`, and it makes the
    command exit with status 2.

    Examples
    --------
    >>> import sim
    >>> try:
    ...     sim.GolayCode(q=3, m=4)
    ... except sim.InputError as error:
    ...     print(error)
    q = 3: the construction needs an even q; use 2 or 4
    """


class RunError(RuntimeError):
    """The input is valid, but the work could not be done, as when a disk is full.

    This is a `RuntimeError`, and it makes the command exit with status 1.

    Examples
    --------
    A handler for bad input does not catch it:

    >>> import sim
    >>> issubclass(sim.RunError, RuntimeError), issubclass(sim.RunError, sim.InputError)
    (True, False)
    """


class SimWarning(UserWarning):
    """A setting is allowed, but it may not have the effect that was intended.

    This is a `UserWarning`, so the `warnings` module can hide it or turn it into an error.

    Examples
    --------
    This notch lies outside the tones, so it removes none of them:

    >>> import warnings
    >>> import sim
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     grid = sim.Grid("1..8", notches="20..22")
    >>> caught[0].category is sim.SimWarning
    True
    """


def warn_user(message: str) -> None:
    """Give a SimWarning that points at the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("sim", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SimWarning, stacklevel=level)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix any InputError raised inside with the place that it is about."""
    try:
        yield
    except InputError as error:
        text = str(error).removeprefix(f"{where}: ")
        raise InputError(f"{where}: {text}") from error.__cause__  # a user's own traceback stays


def integer(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int in low..high, or say what `name` must be."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not low <= number <= high:
        raise InputError(f"{name} = {value!r}: use a whole number from {low} to {high}")
    return number


def real(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float in low..high, or say what `name` must be."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} = {value!r}: use a number from {low:g} to {high:g}")
    return float(value)


def spelling(name: str) -> str:
    """A name without case and separators, so that `16-QAM` and `16qam` compare equal."""
    return "".join(
        letter for letter in name.casefold().replace("π", "pi") if letter not in " -_–−/"
    )


def suggest(value: Any, options: Iterable[str]) -> str:
    """The fix for a name that is none of `options`: the nearest one, then all of them."""
    by_spelling = {spelling(option): option for option in options}
    near = get_close_matches(spelling(str(value)), by_spelling, n=1)
    hint = f"did you mean {by_spelling[near[0]]}? " if near else ""
    return f"{hint}use one of {', '.join(by_spelling.values())}"


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the option that `value` spells, in any case and with any separators."""
    options = list(options)
    for option in options:
        if isinstance(value, str) and spelling(value) == spelling(option):
            return option
    raise InputError(f"{name} = {value!r}: {suggest(value, options)}")
