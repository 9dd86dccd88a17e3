"""sncsim: an OFDM link simulator for low-PAPR codes with spectral nulls."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sim import sequences
    from sim.codes.golay import GolayCode
    from sim.codes.snc import SncCode
    from sim.core.errors import InputError

__all__ = ["GolayCode", "InputError", "SncCode", "sequences"]

# Names load on first use, so that `sncsim --help` imports neither NumPy nor numba.
_HOMES = {
    "Code": "sim.codes.base",
    "GolayCode": "sim.codes.golay",
    "InputError": "sim.core.errors",
    "IteratedCode": "sim.codes.iterated",
    "Results": "sim.report.results",
    "SncCode": "sim.codes.snc",
    "design": "sim.codes.design",
    "load": "sim.api",
    "papr": "sim.sequences",
    "run": "sim.api",
}


def __getattr__(name: str) -> Any:
    if name == "sequences":
        return import_module("sim.sequences")
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
