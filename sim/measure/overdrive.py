"""The drive past which an amplifier's mean output falls again."""

from dataclasses import replace

import numpy as np

from sim.link.transmitter.transmitter import Transmitter
from sim.measure.frontier import LEAST_BACKOFF_DB

_AMPLITUDES = np.linspace(0, 8, 801)
_FIRST_BACKOFF_DB, _STEP_DB = 6.0, 0.5


def fullest_drive_db(transmitter: Transmitter) -> float:
    """The input back-off with the most output power. A search for power should go no lower.

    A predistorter keeps the amplifier under its peak, and a model with memory has no one curve.
    """
    config, amplifier = transmitter.config, transmitter.config.amplifier
    assert amplifier is not None
    if config.predistorter or amplifier.has_memory:
        return LEAST_BACKOFF_DB
    if np.diff(np.abs(amplifier.response(_AMPLITUDES))).min() > -1e-9:
        return LEAST_BACKOFF_DB

    def output(input_backoff_db: float) -> float:
        driven = replace(
            config.up_to_amplifier(), amplifier=amplifier.with_backoff(input_backoff_db)
        )
        sender = Transmitter(transmitter.grid, transmitter.scheme, driven)
        return sender.calibration.output_share or 0.0

    best, most = _FIRST_BACKOFF_DB, output(_FIRST_BACKOFF_DB)
    while best > LEAST_BACKOFF_DB and (more := output(best - _STEP_DB)) > most:
        best, most = best - _STEP_DB, more
    return best
