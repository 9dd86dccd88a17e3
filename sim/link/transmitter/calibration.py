"""Setting up a transmitter's stages on a fixed batch of symbols, and measuring what they do."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.limits import MAX_SYMBOLS
from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, by_frame, multiply, remap_tones, to_rows
from sim.link.amplifiers.operating_point import DrivenAmplifier
from sim.link.disturbance import Disturbance, bussgang, training_errors
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.rate_change import resampled
from sim.link.schemes.base import Scheme
from sim.link.stage import CalibrationBatch, FrameBatch, TransmitStage
from sim.link.transmitter.amplifier import Amplifier
from sim.link.transmitter.sample_rates import SampleRates
from sim.link.transmitter.stages import TransmitStages

_SAMPLES, _LEAST_SYMBOLS = 2**17, 4  # in each lane
_LEAST_POWER, _MOST_POWER = 1e-9, 1e9  # over the scheme's: what single precision carries on


class Calibration(NamedTuple):
    stages: list[tuple[TransmitStage, float]]
    """Each set up for its input, with the nominal mean power of the samples there."""
    energy: float
    """The mean energy of a data symbol on its tones, after the amplifier. Eb refers to it."""
    radiated_energy: float
    """The same after the last stage."""
    disturbance: Disturbance
    shortcut: DrivenAmplifier | None = None
    """A memoryless amplifier on tones, if it is the only stage."""

    @property
    def amplifier(self) -> Amplifier | None:
        """The amplifier at its operating point, if there is one."""
        return next((stage for stage, _ in self.stages if isinstance(stage, Amplifier)), None)

    @property
    def output_share(self) -> float | None:
        """The mean power at the antenna over the amplifier's saturated power."""
        if (amplifier := self.amplifier) is None:
            return None
        return float(
            10 ** (-amplifier.point.output_backoff_db / 10) * self.radiated_energy / self.energy
        )


def calibrate_on_tones(
    stage: Amplifier, scheme: Scheme, grid: Grid, training: Tiles | None
) -> Calibration:
    """For a memoryless amplifier alone. `training` is that symbol, if frames have one."""
    driven = DrivenAmplifier(stage.settings, scheme, grid.samples(stage.oversampling))
    power, training_error, gain_error = scheme.energy / grid.fft_size, np.zeros(1), 0.0
    if training is not None:
        sent = remap_tones(training, scheme.tx_tones, scheme.tones)
        output = driven.on_tones(scheme.tones)(training)
        training_error, gain_error = training_errors(to_rows(sent)[:1], to_rows(output)[:1])
    disturbance = Disturbance(
        distortion=driven.distortion,
        training_distortion=training_error,
        training_gain_error=gain_error * scheme.tone_power,
    )
    stages: list[tuple[TransmitStage, float]] = [
        (stage.at(driven, power, driven.crest_factor), power)
    ]
    return Calibration(stages, driven.energy, driven.energy, disturbance, driven)


class CalibrationRun(NamedTuple):
    calibration: Calibration
    data: Words
    samples: Tiles
    """What the transmitter made of `data`, with a symbol in each tile."""


def calibrate_on_stream(
    stages: TransmitStages,
    scheme: Scheme,
    rates: SampleRates,
    known: Tiles,
    oversampling: int | None = None,
    most_symbols: int = MAX_SYMBOLS,
) -> CalibrationRun:
    """For any stages. `known` are each frame's preamble and training symbols.

    The output is at `oversampling`, and by default at the least rate that loses nothing of it.
    """
    grid, frame, stream = rates.grid, rates.frame, Stream("calibration")
    view = oversampling or (rates.lowest if rates.fixed else rates.highest)
    tiles = _SAMPLES // (frame.length * grid.length * rates.highest)
    tiles = min(tiles, most_symbols // (LANES * frame.symbols))
    tiles = max(tiles, -(-_LEAST_SYMBOLS // frame.symbols))
    data, values = _typical_values(scheme, tiles * frame.symbols)
    symbols = frame.with_known(known, values)
    sent = output = by_frame(
        to_rows(remap_tones(symbols, scheme.tx_tones, scheme.tones)), frame.length
    )
    data_part = np.s_[:, frame.data_places]

    modulated, rate = rates.modulate(symbols, stream, view)
    batch = CalibrationBatch(
        modulated.signal, stream, modulated.frame_tiles, grid=grid, frame=frame, rate=rate
    )
    calibrated, energies = list[tuple[TransmitStage, float]](), [scheme.energy]
    for group in ([*stages.baseband, *stages.amplification], stages.antenna):
        batch.sample_power = energies[-1] / grid.fft_size
        for stage in group:
            batch.rate = rates.change_for(stage, batch, batch.rate, view)
            calibrated.append((stage.calibrate(batch), batch.sample_power))
            if stage.needs_samples or stage is group[-1]:
                samples = resampled(batch.signal, batch.rate, view)
                received = _without_common_phases(rates.demodulator(view)(samples), batch)
                output = by_frame(to_rows(received), frame.length)
                _check_power(stage, _energy(output[data_part]) / _energy(sent[data_part]))
        energies.append(scheme.energy * _energy(output[data_part]) / _energy(sent[data_part]))

    gain, residual, phases = bussgang(sent[data_part], output[data_part], frame.estimated)
    power_gain, training_error, gain_error = Disturbance(gain).power_gain, np.zeros(1), 0.0
    if frame.training:
        first = frame.training_places[0]
        expected = phases[:, None] * gain * sent[:, first]
        training_error, gain_error = training_errors(expected, output[:, first])
    disturbance = Disturbance(
        gain,
        distortion=residual / power_gain,
        training_distortion=training_error / power_gain,
        training_gain_error=gain_error * scheme.tone_power,
    )
    calibration = Calibration(calibrated, energies[1], energies[2], disturbance)
    return CalibrationRun(calibration, data, samples.reshape(len(symbols), -1, 2, LANES))


@lru_cache(maxsize=4)
def _typical_values(scheme: Scheme, tiles: int) -> tuple[Words, Tiles]:
    """A search calibrates many times on the same symbols."""
    data = scheme.payload.draw(Stream("calibration"), tiles)
    return data, scheme.tx_values(data)


def _without_common_phases(values: Tiles, batch: FrameBatch) -> Tiles:
    """Every receiver knows or tracks them, so they are no distortion."""
    if batch.common_phases is None:
        return values
    return multiply(values, batch.common_phases.repeat(values.shape[1], axis=1), True)


def _energy(values: NDArray) -> float:
    return float(np.sum(np.abs(values) ** 2, dtype=float))


def _check_power(stage: TransmitStage, share: float) -> None:
    if not _LEAST_POWER < share < _MOST_POWER:
        raise InputError(
            f"{stage.name} leaves {share:.3g} times the power on the scheme's tones: "
            f"keep its power gain between {_LEAST_POWER:g} and {_MOST_POWER:g}"
        )
