"""Amplifier `python`: a user's own class."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from sim.core.errors import InputError
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.ofdm.grid import Grid
from sim.link.plugins.source import PythonSource, UserObject

_HIGHEST_AMPLITUDE = 1e3  # over any that a signal reaches, and a polynomial is still finite there


class PythonAmplifierSettings(PythonSource, AmplifierSettings):
    """Your own class, with response(amplitude), or with amplify(samples) if it has memory."""

    type: Literal["python"] = "python"

    _user: UserObject = PrivateAttr()
    _has_memory: bool = PrivateAttr()

    @contextmanager
    def loaded(self, grid: Grid, owner: str) -> Iterator[Self]:
        with self.instantiated(grid, owner, "response") as user:
            if user.has("response") == user.has("amplify"):
                raise InputError(
                    f"{user.class_name} needs exactly one of the methods response(amplitude) and, "
                    "for an amplifier with memory, amplify(samples)"
                )
            loaded = self.model_copy()
            loaded._user, loaded._has_memory = user, user.has("amplify")
            yield loaded

    def origin(self) -> Any:
        return self._user.origin()

    @property
    def has_memory(self) -> bool:
        return self._has_memory

    def response(self, amplitude: NDArray[np.float64]) -> NDArray:
        limited = np.minimum(amplitude, _HIGHEST_AMPLITUDE)
        return self._user.call("response", amplitude.shape, limited)

    def amplify(self, samples: NDArray) -> NDArray:
        if not self.has_memory:
            return super().amplify(samples)
        return self._user.call("amplify", samples.shape, samples.astype(complex))
