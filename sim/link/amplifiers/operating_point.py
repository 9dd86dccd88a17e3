"""An amplifier at one back-off, for one signal."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy, retone, to_rows
from sim.link.amplifiers.base import AmplifierSettings, Nonlinearity
from sim.link.amplifiers.envelope_maps import EnvelopeMap
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import period
from sim.link.schemes.base import Scheme


class OperatingPoint:
    """The back-offs and the mean gain for a signal whose envelope has this `distribution`.

    Output is divided by that (Bussgang) gain, as a receiver that knows its channel would, so it is
    the input plus uncorrelated distortion.
    """

    def __init__(self, amplifier: AmplifierSettings, levels: NDArray, shares: NDArray) -> None:
        self.amplifier = amplifier

        def output_backoff(input_backoff_db: float) -> float:
            output = amplifier.response(levels * 10 ** (-input_backoff_db / 20))
            return float(-10 * np.log10(shares @ np.abs(output) ** 2))

        backoff = amplifier.input_backoff_db
        if backoff is None:
            backoff = _solve(output_backoff, amplifier.output_backoff_db or 0)
        self.input_backoff_db, self.output_backoff_db = backoff, output_backoff(backoff)
        self.gain = shares @ (levels * amplifier.response(levels * 10 ** (-backoff / 20)))
        self.saturation = float(abs(self.gain) ** -2)
        """The saturated output power over the mean input power, at the scale of the output."""

    def on_samples(self, mean_power: float) -> Nonlinearity:
        """The amplifier for samples whose nominal mean power is `mean_power`."""
        rms = mean_power**0.5
        drive = 10 ** (-self.input_backoff_db / 20) / rms
        return Nonlinearity(lambda a: self.amplifier.response(a * drive) * rms / self.gain)


class DrivenAmplifier(OperatingPoint):
    """Calibrated on a fixed batch of a scheme's own symbols.

    `energy` is the scheme's, changed as much as the amplifier changes that on its tones.
    """

    def __init__(self, amplifier: AmplifierSettings, scheme: Scheme, grid: Grid) -> None:
        self.scheme, self.size = (
            scheme,
            grid.samples(max(amplifier.oversampling, scheme.oversampling)),
        )
        sent, *envelope = _typical(scheme, self.size)
        super().__init__(amplifier, *envelope)
        distort, after, before, errors = self.on_tones(scheme.tones), 0.0, 0.0, []
        for x in sent:
            out, own = distort(x), retone(x, scheme.tx_tones, scheme.tones)
            after += energy(out).sum(dtype=float)
            before += energy(own).sum(dtype=float)
            errors.append(np.einsum("tkcl,tkcl->k", out - own, out - own) / (len(x) * LANES))
        self.energy = scheme.energy * after / before
        self.distortion = np.mean(errors, axis=0, dtype=float)
        """Its mean power on each of the scheme's tones."""

    def on_tones(self, wanted: NDArray[np.int64]) -> Callable[[Tiles], Tiles]:
        """From the tones that the scheme emits, through the amplifier, to the `wanted` tones.

        A memoryless amplifier keeps a symbol periodic, so one period tells the whole output.
        """
        table = self.on_samples(self.scheme.energy / len(self.scheme.tx_tones)).table
        return partial(EnvelopeMap(self.scheme.tx_tones, self.size, wanted).amplified, table=table)


@lru_cache(maxsize=16)
def _typical(scheme: Scheme, size: int) -> tuple[list[Tiles], NDArray, NDArray]:
    """Symbols and their envelope's distribution, which every back-off of a sweep shares."""
    sent = [scheme.tx_values(data) for data in scheme.typical_batches(size)]
    to_time = period(scheme.tx_tones, size)
    return sent, *distribution(np.concatenate([np.abs(to_rows(to_time(x))).ravel() for x in sent]))


def distribution(envelope: NDArray) -> tuple[NDArray, NDArray]:
    """The distribution of the envelope, as levels of unit mean power and their shares."""
    bins = (envelope * (2048 / envelope.max())).astype(np.intp)
    counts = np.bincount(bins)
    powers = np.bincount(bins, envelope**2)[counts > 0] / counts[counts > 0]
    shares = counts[counts > 0] / len(envelope)
    return np.sqrt(powers / (shares @ powers)), shares


def _solve(output_backoff: Callable[[float], float], wanted: float) -> float:
    """The least drive that gives `wanted`. Past saturation a tube's output falls again."""
    trials = np.arange(100, -21, -2)
    reached = np.array([output_backoff(float(trial)) for trial in trials])
    if reached.min() > wanted:
        raise InputError(
            f"output_backoff_db = {wanted:g} is more power than this amplifier gives with this "
            f"signal: use {np.ceil(reached.min() * 100) / 100:g} or more"
        )
    low = float(trials[np.argmax(reached <= wanted)])
    high = low + 2
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if output_backoff(middle) <= wanted else (low, middle)
    return low
