"""sncsim: an OFDM link simulator for low-PAPR codes with spectral nulls."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sim import fec, sequences
    from sim.api.amplifier_fit import FittedAmplifier, fit_amplifier
    from sim.api.components import amplifier, channel, scheme
    from sim.api.data_transfer import receive_data, send_data
    from sim.api.experiments import Interrupted, run
    from sim.api.recommending import Recommendation, recommend
    from sim.api.tracing import Trace, trace
    from sim.api.transmitter_components import (
        crest_reduction,
        iq_imbalance,
        phase_noise,
        predistorter,
    )
    from sim.codes.base import Code
    from sim.codes.design.search import design
    from sim.codes.golay import GolayCode
    from sim.codes.groups import GroupCode
    from sim.codes.iterated import IteratedCode
    from sim.codes.snc import SncCode
    from sim.codes.triple_golay import TripleGolayCode
    from sim.core.errors import InputError, RunError, SimWarning
    from sim.link.ofdm.grid import Grid
    from sim.report.results import Results, load
    from sim.sequences import papr

__all__ = [
    "Code",
    "FittedAmplifier",
    "GolayCode",
    "Grid",
    "GroupCode",
    "InputError",
    "Interrupted",
    "IteratedCode",
    "Recommendation",
    "Results",
    "RunError",
    "SimWarning",
    "SncCode",
    "Trace",
    "TripleGolayCode",
    "amplifier",
    "channel",
    "crest_reduction",
    "design",
    "fec",
    "fit_amplifier",
    "iq_imbalance",
    "load",
    "papr",
    "phase_noise",
    "predistorter",
    "receive_data",
    "recommend",
    "run",
    "scheme",
    "send_data",
    "sequences",
    "trace",
]

# Names load on first use, so that `sncsim --help` imports neither NumPy nor numba.
_HOMES = {
    "Code": "sim.codes.base",
    "FittedAmplifier": "sim.api.amplifier_fit",
    "GolayCode": "sim.codes.golay",
    "Grid": "sim.link.ofdm.grid",
    "GroupCode": "sim.codes.groups",
    "InputError": "sim.core.errors",
    "Interrupted": "sim.api.experiments",
    "IteratedCode": "sim.codes.iterated",
    "Recommendation": "sim.api.recommending",
    "Results": "sim.report.results",
    "RunError": "sim.core.errors",
    "SimWarning": "sim.core.errors",
    "SncCode": "sim.codes.snc",
    "Trace": "sim.api.tracing",
    "TripleGolayCode": "sim.codes.triple_golay",
    "amplifier": "sim.api.components",
    "channel": "sim.api.components",
    "crest_reduction": "sim.api.transmitter_components",
    "design": "sim.codes.design.search",
    "fit_amplifier": "sim.api.amplifier_fit",
    "iq_imbalance": "sim.api.transmitter_components",
    "load": "sim.report.results",
    "papr": "sim.sequences",
    "phase_noise": "sim.api.transmitter_components",
    "predistorter": "sim.api.transmitter_components",
    "receive_data": "sim.api.data_transfer",
    "recommend": "sim.api.recommending",
    "run": "sim.api.experiments",
    "scheme": "sim.api.components",
    "send_data": "sim.api.data_transfer",
    "trace": "sim.api.tracing",
}


def __getattr__(name: str) -> Any:
    if name in ("fec", "sequences"):
        return import_module(f"sim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
