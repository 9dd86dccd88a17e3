"""An amplifier at one back-off, for one signal."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy, remap_tones, through_tiles, to_rows, to_tiles
from sim.link.amplifiers.base import AmplifierSettings, Nonlinearity
from sim.link.amplifiers.envelope_maps import EnvelopeMap
from sim.link.ofdm.modulator import period
from sim.link.ofdm.rate_change import Streams, lane_streams
from sim.link.schemes.base import Scheme

_ENVELOPE_BINS = 2048
_TRIAL_BACKOFFS_DB, _BISECTIONS = np.arange(100, -21, -2), 30  # at the input
_MOST_SAMPLES = 2**17  # on which an amplifier with memory is calibrated
_LEAST_STEP_DB = 0.25
_LEAST_GAIN = 1e-12
MISSED_BACKOFF_DB = 0.05
"""A back-off that is further than this from the one asked for gets a warning."""


class Envelope(NamedTuple):
    """A distribution: `levels` of unit mean power, and their shares."""

    levels: NDArray
    shares: NDArray


class OperatingPoint:
    """The back-offs and the mean gain, for a signal that is given as its envelope or as streams.

    A memoryless amplifier takes the envelope. Its output is divided by the mean gain (Bussgang,
    1952), as a receiver that knows its channel would. So that is the input plus uncorrelated
    distortion. One with memory takes streams, at the sample rate `rate_hz`. It has no single gain,
    so its output is scaled to the input's power.
    """

    def __init__(
        self, amplifier: AmplifierSettings, signal: Envelope | Streams, rate_hz: float | None = None
    ) -> None:
        self.amplifier, self.rate_hz = amplifier, rate_hz

        @cache
        def output_backoff(input_backoff_db: float) -> float:
            drive = 10 ** (-input_backoff_db / 20)
            if isinstance(signal, Streams):
                fed = signal.rows * (drive / signal.power**0.5)
                power = signal.power_of(amplifier.amplify_periodic(fed, rate_hz))
            else:
                power = signal.shares @ np.abs(amplifier.response(signal.levels * drive)) ** 2
            return float(-10 * np.log10(power + 1e-300))

        backoff = amplifier.input_backoff_db
        if backoff is None:
            solve = _solve_quickly if amplifier.has_memory else _solve
            backoff = solve(output_backoff, amplifier.output_backoff_db or 0)
        self.input_backoff_db, self.output_backoff_db = backoff, output_backoff(backoff)
        if isinstance(signal, Streams):
            self.gain = 10 ** (-self.output_backoff_db / 20)
        else:
            outputs = amplifier.response(signal.levels * 10 ** (-backoff / 20))
            self.gain = signal.shares @ (signal.levels * outputs)
        if not abs(self.gain) > _LEAST_GAIN:
            raise InputError(
                f"the amplifier gives no output at an input back-off of {backoff:g} dB: "
                "check its curve"
            )
        self.saturation = float(abs(self.gain) ** -2)
        """The saturated output power over the mean input power, at the scale of the output."""

    @staticmethod
    def for_samples(
        amplifier: AmplifierSettings, samples: NDArray
    ) -> "tuple[OperatingPoint, float]":
        """The point at which `samples` pass, and their mean power. Rows follow one another."""
        envelope = np.abs(samples).ravel()
        power = float(np.mean(envelope**2, dtype=float))
        if amplifier.has_memory:
            row = samples.reshape(1, -1)[:, :_MOST_SAMPLES].astype(complex)
            return OperatingPoint(amplifier, Streams(row)), power
        return OperatingPoint(amplifier, distribution(envelope)), power

    def input_scale(self, mean_power: float) -> float:
        """What brings samples of this mean power to the scale where 1 saturates."""
        return float(10 ** (-self.input_backoff_db / 20) / mean_power**0.5)

    def warnings(self, crest_factor: float) -> tuple[str, ...]:
        """What is doubtful at this point, for a signal with this peak over its rms."""
        rms, asked = self.input_scale(1), self.amplifier.output_backoff_db
        messages = list(self.amplifier.drive_warnings(crest_factor * rms, rms**2))
        if asked is not None and self.output_backoff_db < asked - MISSED_BACKOFF_DB:
            messages.append(
                f"the amplifier cannot reach output_backoff_db = {asked:g}, as its output does not "
                f"fall that far with its input. It runs at {self.output_backoff_db:z.2f} dB instead"
            )
        return tuple(messages)

    def on_rows(self, rows: NDArray, mean_power: float) -> NDArray[np.complex64]:
        """Amplify rows of consecutive samples, whose nominal mean power is `mean_power`."""
        if not self.amplifier.has_memory:
            return through_tiles(self.nonlinearity(mean_power), rows)
        output = self.amplifier.amplify(rows * self.input_scale(mean_power))
        return (output * (mean_power**0.5 / self.gain)).astype(np.complex64)

    def on_tiles(self, mean_power: float) -> Callable[[Tiles], Tiles]:
        """The same for tiles, in which each lane is one periodic stream."""
        if not self.amplifier.has_memory:
            return self.nonlinearity(mean_power)

        def amplified(x: Tiles) -> Tiles:
            rows = lane_streams(x) * self.input_scale(mean_power)
            output = self.amplifier.amplify_periodic(rows, self.rate_hz)
            return to_tiles(output * (mean_power**0.5 / self.gain)).reshape(x.shape)

        return amplified

    def nonlinearity(self, mean_power: float) -> Nonlinearity:
        rms, scale = mean_power**0.5, self.input_scale(mean_power)
        return Nonlinearity(lambda a: self.amplifier.response(a * scale) * rms / self.gain)


class DrivenAmplifier(OperatingPoint):
    """A memoryless amplifier on symbols of `size` samples, calibrated on the scheme's own.

    `energy` is the scheme's, changed as much as the amplifier changes that on its tones.
    """

    def __init__(self, amplifier: AmplifierSettings, scheme: Scheme, size: int) -> None:
        self.scheme, self.size = scheme, size
        sent, envelope = _typical(scheme, size)
        super().__init__(amplifier, envelope)
        self.crest_factor = float(envelope.levels[-1])
        distort, after, before, errors = self.on_tones(scheme.tones), 0.0, 0.0, []
        for x in sent:
            out, own = distort(x), remap_tones(x, scheme.tx_tones, scheme.tones)
            after += energy(out).sum(dtype=float)
            before += energy(own).sum(dtype=float)
            errors.append(np.einsum("tkcl,tkcl->k", out - own, out - own) / (len(x) * LANES))
        self.energy = scheme.energy * after / before
        self.distortion = np.mean(errors, axis=0, dtype=float)
        """Its mean power on each of the scheme's tones."""

    def on_tones(self, wanted: NDArray[np.int64]) -> Callable[[Tiles], Tiles]:
        """From the scheme's `tx_tones`, through the amplifier, to the `wanted` tones.

        A memoryless amplifier keeps a symbol periodic, so one period tells the whole output.
        """
        table = self.nonlinearity(self.scheme.energy / len(self.scheme.tx_tones)).table
        return partial(EnvelopeMap(self.scheme.tx_tones, self.size, wanted).amplified, table=table)


@lru_cache(maxsize=16)
def _typical(scheme: Scheme, size: int) -> tuple[list[Tiles], Envelope]:
    """Symbols and their envelope's distribution, which every back-off of a sweep shares."""
    sent = [scheme.tx_values(data) for data in scheme.typical_batches(size)]
    to_time = period(scheme.tx_tones, size)
    return sent, distribution(np.concatenate([np.abs(to_rows(to_time(x))).ravel() for x in sent]))


def distribution(envelope: NDArray) -> Envelope:
    bins = (envelope * (_ENVELOPE_BINS / envelope.max())).astype(np.intp)
    counts = np.bincount(bins)
    powers = np.bincount(bins, envelope**2)[counts > 0] / counts[counts > 0]
    shares = counts[counts > 0] / len(envelope)
    return Envelope(np.sqrt(powers / (shares @ powers)), shares)


def _solve(output_backoff: Callable[[float], float], wanted: float) -> float:
    """The most input back-off that gives `wanted`. Past saturation a tube's output falls again."""
    trials = _TRIAL_BACKOFFS_DB
    reached = np.array([output_backoff(float(trial)) for trial in trials])
    if reached.min() > wanted:
        raise unreachable_backoff(wanted, reached.min())
    low = float(trials[np.argmax(reached <= wanted)])
    high = low + 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if output_backoff(middle) <= wanted else (low, middle)
    return low


def _solve_quickly(output_backoff: Callable[[float], float], wanted: float) -> float:
    """The same in a few trials. Each step goes as far as a linear amplifier would need, or more."""
    from scipy.optimize import brentq

    def excess(backoff: float) -> float:
        return output_backoff(backoff) - wanted

    high = low = float(_TRIAL_BACKOFFS_DB[0])
    least, step = float(_TRIAL_BACKOFFS_DB[-1]), _LEAST_STEP_DB
    while excess(low) > 0:
        if low == least:
            return _solve(output_backoff, wanted)  # the output may peak between the trials
        high, low, step = low, max(low - max(excess(low), step), least), 2 * step
    return low if low == high else float(brentq(excess, low, high, xtol=1e-5))


class UnreachableBackoffError(InputError):
    """This signal cannot reach an output back-off. Another one may, so a search can go on."""


def unreachable_backoff(wanted: float, least: float) -> InputError:
    return UnreachableBackoffError(
        f"output_backoff_db = {wanted:g} is more power than this amplifier gives with this "
        f"signal: use {np.ceil(least * 100) / 100:g} or more"
    )
