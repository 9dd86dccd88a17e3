"""The same amplifier at a lower sample rate, for a signal much narrower than the captured one.

A link would otherwise have to run the model at many times its own rate. So a second model is
fitted to what the first makes of narrow noise, whose rows range from weak to saturating.
"""

import numpy as np
from numpy.typing import NDArray

from sim.core.random import Stream
from sim.core.tiles import mean_power, to_rows
from sim.link.amplifiers.fitting.least_squares import ALL_TERMS, Sums, chosen_size, one_thread
from sim.link.amplifiers.fitting.model import AmplifierModel, branches_of, most_average
from sim.link.amplifiers.memory_polynomial import clipped, margins, term_values
from sim.link.ofdm.rate_change import resampled_rows

_LENGTH = 2048
_RMS = np.array([0.1, 0.2, 0.3, 0.3, 0.4, 0.5, 0.7, 1.0])  # of each row, before it is clipped at 1
_SKIRT, _SKIRT_REACH = 0.03, 0.4  # what a predistorter adds: its amplitude, and its reach in cycles


def at_lower_rate(model: AmplifierModel, rate_hz: float, oversampling: int) -> AmplifierModel:
    """For signals that fill no more than one part in `oversampling` of the new rate."""
    assert model.sample_rate_hz is not None
    ratio, stream = model.sample_rate_hz / rate_hz, Stream("lower rate")
    with one_thread():
        fitted, held_out = (_sums(model, ratio, _noise(stream, oversampling)) for _ in range(2))
        choice = chosen_size(fitted, held_out, floor=10 ** (model.nmse_db / 10))
        branches = branches_of(choice.terms, (fitted + held_out).solve(*choice))
    band = [round(edge * ratio, 5) for edge in model.band]
    changes = {"sample_rate_hz": rate_hz, "band": band, "delay_samples": 0.0, "branches": branches}
    return AmplifierModel.model_validate(dict(model) | changes)


def _noise(stream: Stream, oversampling: int) -> NDArray:
    offsets = np.abs(np.fft.fftfreq(_LENGTH))
    shape = np.where(offsets < 0.5 / oversampling, 1, _SKIRT * (offsets < _SKIRT_REACH))
    rows = np.fft.ifft(to_rows(stream.gaussian(1, _LENGTH)) * shape)
    return clipped(rows * _RMS[:, None] / mean_power(rows) ** 0.5)


def _sums(model: AmplifierModel, ratio: float, rows: NDArray) -> Sums:
    sums, limit = Sums(ALL_TERMS), most_average(model.mean_power)
    for row in rows:
        output = model.amplify(resampled_rows(row[None], round(_LENGTH * ratio)))
        values = term_values(ALL_TERMS, np.pad(row, margins(ALL_TERMS), "wrap"), limit)
        sums.add(values, resampled_rows(output, _LENGTH)[0])
    return sums
