"""A scheme that no worker could build from its config, tried out and packed to travel."""

import io
import pickle
import sys
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, RunError, SimWarning
from sim.core.random import Stream
from sim.core.tiles import energy, multiply, retone
from sim.link.plugins.fingerprint import digest
from sim.link.plugins.loading import is_users_module
from sim.link.schemes.base import Scheme

_TILES = 4
_NOISE_SHARES = (0.03, 0.3, 3.0)  # of the power on a tone
_LEAST_POWER, _MOST_POWER = 1e-18, 1e18  # what single precision carries through a link


class Trial(NamedTuple):
    """A scheme's outputs on a fixed batch. `decided` is without noise first, then with it."""

    bits: NDArray[np.uint8]
    sent: NDArray[np.float32]
    decided: NDArray[np.uint8]
    soft: NDArray[np.float32]

    def matches(self, other: "Trial") -> bool:
        """Equal, but for what another processor's rounding may change, such as a tie."""
        errors = np.abs(self.sent - other.sent).max(axis=(1, 2)) / np.abs(self.sent).max()
        wrong = (self.decided != other.decided).any(axis=-1)
        return bool(np.mean(errors > 1e-4) < 0.1 and wrong.sum() <= 0.1 * wrong.size)


def _try_out(scheme: Scheme) -> Trial:
    stream, decided = Stream("trial"), []
    data = scheme.payload.draw(stream, _TILES)
    sent = scheme.tx_values(data)
    power = float(energy(sent).mean(dtype=float)) / len(scheme.tones)
    if not _LEAST_POWER < power < _MOST_POWER:
        raise InputError(
            f"transmit gives a mean power of {power:.3g} on a tone: scale it to between "
            f"{_LEAST_POWER:g} and {_MOST_POWER:g}"
        )
    heard, soft = retone(sent, scheme.tx_tones, scheme.rx_tones), []
    for share in (1e-6, *_NOISE_SHARES):
        gains = stream.gaussian(_TILES, len(scheme.rx_tones)) if share > 1e-6 else None
        received, known = heard.copy(), None
        if gains is not None:
            received = stream.add_noise(multiply(heard, gains, False), share * power)
            known = retone(gains, scheme.rx_tones, scheme.tones)
        observed = scheme.rx_values(received), known, share * power
        if scheme.receives:
            decided.append(scheme.payload.unpack(scheme.receive(*observed)))
        if scheme.gives_soft_bits:
            soft.append(scheme.soft_bits(*observed).swapaxes(1, 2).reshape(-1, scheme.bits))
    bits = scheme.payload.unpack(data)
    rows = np.array(decided + [each < 0 for each in soft], np.uint8).reshape(-1, *bits.shape)
    return Trial(bits, sent, rows, np.array(soft, np.float32))


class Parcel:
    """Travels as `packed`, which a worker fetches with a `Ticket` when it first needs it.

    Every parcel has a token of its own. Unpickling a class changes a worker's earlier copy of it,
    so what a worker built for one run must never serve another.
    """

    def __init__(self, name: str, scheme: Scheme) -> None:
        self.name, self.token, self._scheme = name, uuid.uuid4().hex, scheme
        self._trial = trial = _try_out(scheme)
        self._repeatable = trial.matches(_try_out(scheme))
        self.lock = threading.Lock()
        """Held while the scheme works, as it may keep state from `transmit` to `receive`."""
        _made_here[self.token] = self
        if not self._repeatable:
            self._warn(
                "gives other outputs each time for the same bits, so its counts are not "
                "repeatable and may not resume. Seed anything random anew in each call"
            )
        if wrong := np.count_nonzero(trial.decided[:1] != trial.bits):
            self._warn(
                f"cannot decode its own noiseless output: {wrong} of {trial.bits.size} bits came "
                "back wrong. Unless it distorts on purpose, check that receive undoes transmit"
            )
        if len(trial.soft) and np.mean((trial.soft[0] < 0) != trial.bits) > 0.25:
            self._warn("gives soft bits of the wrong sign: a positive one must mean 0")

    def _warn(self, problem: str) -> None:
        warnings.warn(f"scheme {self.name!r} {problem}", SimWarning, stacklevel=2)

    @cached_property
    def fingerprint(self) -> str:
        """Of the scheme's code and data, and of its outputs to 16 bits."""
        top = float(np.abs(self._trial.sent).max())
        sent = np.round(self._trial.sent / top * 2**15).astype(np.int32)
        outputs = (
            f"{top:.5g}",
            sent,
            self._trial.decided,
            self._trial.soft.clip(-99, 99).round(1) + 0,
        )
        return digest([self._scheme.origin(), self._scheme.tones, outputs])[:24]

    @cached_property
    def packed(self) -> bytes:
        try:
            return _by_value((self._scheme, self._trial if self._repeatable else None))
        except Exception as error:  # a user's object can fail to pickle in any way
            raise InputError(
                f"scheme {self.name!r} cannot be sent to other workers ({error}): keep open files, "
                "locks and the like out of its attributes, or use one worker"
            ) from None

    def open(self) -> Scheme:
        if not hasattr(self, "_scheme"):
            try:
                scheme, trial = pickle.loads(self.packed)
            except Exception as error:
                raise RunError(
                    f"a worker cannot unpack scheme {self.name!r} ({error}): install the packages "
                    "that it imports on every worker"
                ) from None
            if trial and not trial.matches(_try_out(scheme)):
                raise RunError(
                    f"scheme {self.name!r} gives other outputs on a worker than here. Read any "
                    "data file in __init__, so that it travels with the scheme, and run again"
                )
            self._scheme = scheme
        return self._scheme


_made_here: weakref.WeakValueDictionary[str, Parcel] = weakref.WeakValueDictionary()
_fetching = threading.Lock()


@dataclass(frozen=True)
class Ticket:
    """Stands for a parcel in each piece of work. `fetch` gives its bytes, which may be many MB."""

    name: str
    token: str
    fetch: Callable[[], bytes] = field(compare=False)

    def redeem(self) -> Parcel:
        with _fetching:
            return _redeemed(self)


@lru_cache(maxsize=16)
def _redeemed(ticket: Ticket) -> Parcel:
    """The one copy in this process."""
    if (parcel := _made_here.get(ticket.token)) is None:
        parcel = Parcel.__new__(Parcel)
        parcel.name, parcel.token, parcel.lock = ticket.name, ticket.token, threading.Lock()
        parcel.packed = ticket.fetch()
        _made_here[ticket.token] = parcel
    return parcel


def _memoised(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _by_value(value: Any) -> bytes:
    """Pickle the user's own modules whole, so that workers need none of their files."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, type(lru_cache(len))):  # these would go by name alone
                return _memoised, (item.__wrapped__, item.cache_parameters())
            return super().reducer_override(item)

    asked = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, type(sys)) and is_users_module(module)
        if name == module.__name__ and name not in asked
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(file := io.BytesIO()).dump(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
