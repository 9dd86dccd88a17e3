"""An object that no worker could build from a config: tried out, fingerprinted and packed."""

import io
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, RunError, warn_user
from sim.core.tiles import Tiles
from sim.link.plugins.fingerprint import digest
from sim.link.plugins.ownership import is_users_module

Item = TypeVar("Item")
_ROUNDING, _DIFFERING_SHARE = 1e-4, 0.1  # of the peak, and of the symbols, between equal trials


class Trial(NamedTuple):
    """An object's output for a fixed input. A scheme adds its bits, and its receiver's results."""

    output: Tiles
    bits: NDArray[np.uint8] = np.zeros((0, 0), np.uint8)
    decided: NDArray[np.uint8] = np.zeros((0, 0, 0), np.uint8)
    soft: NDArray[np.float32] = np.zeros(0, np.float32)

    @property
    def peak(self) -> float:
        return float(np.abs(self.output).max()) or 1.0

    def matches(self, other: "Trial") -> bool:
        """Equal, but for what another processor's rounding may change, such as a tie."""
        errors = np.abs(self.output - other.output).max(axis=(1, 2)) / self.peak
        wrong = (self.decided != other.decided).any(axis=-1)
        few_wrong = wrong.sum() <= _DIFFERING_SHARE * wrong.size
        return bool(np.mean(errors > _ROUNDING) < _DIFFERING_SHARE and few_wrong)


class Plugin(Generic[Item]):
    """A scheme, an amplifier, a channel or a stage from outside sncsim.

    It travels as `packed`, which a worker fetches through a `PluginRef` when it first needs it.
    Every plugin has a token of its own. Unpickling a class changes a worker's earlier copy of it,
    so what a worker built for one run must never serve another.

    Parameters
    ----------
    label : str
        Its place in the config, for messages.
    item
        The object.
    try_out : callable
        From the object to its `Trial`. It travels too, so that a worker can check its own copy.
    origin : callable
        Gives the code and the data that the object is made from.
    problems : callable
        From a trial to what is wrong with it, each as the end of a warning.
    """

    def __init__(
        self,
        label: str,
        item: Item,
        try_out: Callable[[Item], Trial],
        origin: Callable[[], list[Any]],
        problems: Callable[[Trial], Iterable[str]],
    ) -> None:
        self.label, self.token = label, uuid.uuid4().hex
        self._item, self._try_out, self._origin = item, try_out, origin
        self._trial = try_out(item)
        self._repeatable = self._trial.matches(try_out(item))
        self.lock = threading.Lock()
        """Held while the object works, as it may keep state from one method to the next."""
        _made_here[self.token] = self
        if not self._repeatable:
            self._warn(
                "gives different outputs for the same input, so its counts are not repeatable, "
                "and a run may not resume. Keep no state between calls, and seed any random "
                "generator anew in each call"
            )
        for problem in problems(self._trial):
            self._warn(problem)

    def _warn(self, problem: str) -> None:
        warn_user(f"{self.label} {problem}")

    @cached_property
    def fingerprint(self) -> str:
        """Of the object's code and data, and of its outputs to 16 bits."""
        trial = self._trial
        output = np.round(trial.output / trial.peak * 2**15).astype(np.int32)
        outputs = f"{trial.peak:.5g}", output, trial.decided, trial.soft.clip(-99, 99).round(1) + 0
        return digest([*self._origin(), outputs])[:24]

    @cached_property
    def packed(self) -> bytes:
        try:
            return _by_value((self._item, self._try_out, self._trial if self._repeatable else None))
        except Exception as error:  # a user's object can fail to pickle in any way
            raise InputError(
                f"{self.label} cannot be sent to other workers ({error}): keep open files, "
                "locks and the like out of its attributes, or use one worker"
            ) from None

    def open(self) -> Item:
        if not hasattr(self, "_item"):
            try:
                item, try_out, trial = pickle.loads(self.packed)
            except Exception as error:
                raise RunError(
                    f"a worker cannot unpack {self.label} ({error}): install the packages "
                    "that it imports on every worker"
                ) from None
            if trial and not trial.matches(try_out(item)):
                raise RunError(
                    f"{self.label} gives other outputs on a worker than here. Read any "
                    "data file in __init__, so that it travels with the class, and run again"
                )
            self._item = item
        return self._item

    def reference(self, fetch: Callable[[], bytes]) -> "PluginRef":
        return PluginRef(self.label, self.token, self.fingerprint, fetch)


_made_here: weakref.WeakValueDictionary[str, Plugin] = weakref.WeakValueDictionary()
_fetching = threading.Lock()


@dataclass(frozen=True)
class PluginRef:
    """Stands for a plugin in each piece of work. `fetch` gives its bytes, which may be many MB."""

    label: str
    token: str
    fingerprint: str
    fetch: Callable[[], bytes] = field(compare=False)

    def resolve(self) -> Plugin:
        with _fetching:
            return _resolved(self)


@lru_cache(maxsize=16)
def _resolved(reference: PluginRef) -> Plugin:
    """The one copy in this process."""
    if (plugin := _made_here.get(reference.token)) is None:
        plugin = Plugin.__new__(Plugin)
        plugin.label, plugin.token = reference.label, reference.token
        plugin.fingerprint, plugin.lock = reference.fingerprint, threading.Lock()
        plugin.packed = reference.fetch()
        _made_here[reference.token] = plugin
    return plugin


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
