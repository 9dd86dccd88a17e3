"""Removing a carrier offset before the FFT, in frames that have a training symbol.

Each prefix repeats the end of its symbol, rotated by the offset (van de Beek, Sandell and
Börjesson, 1997). That needs no decisions, so no constellation's symmetry can mislead it. The
weighting of the prefix's samples and the allowance for bias are our own.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sim.core.phasors import phasors
from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply, to_rows, to_tiles
from sim.link.disturbance import Disturbance
from sim.link.ofdm.grid import Grid
from sim.link.receiver.sync.frames import powers
from sim.link.receiver.sync.steps import TrackPhase
from sim.link.stage import FrameBatch, Step, after

_VARIANCE_MARGIN = 2.0  # a factor on each estimated variance, as it rests on estimated powers
_NEIGHBOURS = 3  # places in the prefix that share an estimate of their disturbance
_CLEAN_QUANTILE = 0.25  # of those places; echoes may spoil the others
_MOST_LEAKAGE = 0.05  # of the floor. If the estimate may leave more, decisions improve it first
_OUTLIER_SIGMAS = 5
_LEAST_SPREAD = 0.01  # radians a symbol, by which a recording's frames may differ unseen


def prefix_rates(
    symbols: NDArray, grid: Grid, noise: float, interference: float = 0.0
) -> tuple[NDArray, NDArray]:
    """Each frame's phase rate in radians a symbol, and its variance.

    `symbols` are samples (frames, symbols, samples), with white noise of the power `noise` and a
    known interferer of the power `interference`, which has an offset of its own.
    """
    from scipy.ndimage import uniform_filter1d

    if not (places := grid.cyclic_prefix):
        return np.zeros(len(symbols)), np.full(len(symbols), np.inf)
    early, late = (symbols[..., at : at + places].astype(complex) for at in (0, grid.fft_size))
    products = (late * early.conj()).mean(axis=1)
    energies, angles = (powers(early) + powers(late)).mean(axis=1), np.angle(products.sum(axis=1))
    for _ in range(2):
        repeated = (products * np.exp(-1j * angles)[:, None]).real
        residuals = uniform_filter1d(energies - 2 * repeated, _NEIGHBOURS, mode="nearest")
        weights = 1 / np.maximum(residuals, 2 * noise + 1e-12 * energies + 1e-300)
        total = (products * weights).sum(axis=1)
        angles = np.angle(total)
    snr = np.abs(total) + 1e-9  # half the sum of the SNRs at all places in the prefix
    variances = _VARIANCE_MARGIN * (snr / 2 + places / 8) / (symbols.shape[1] * snr**2)
    # What noise does not explain, such as an interferer, may be alike in every sample.
    excess = np.maximum(np.quantile(residuals, _CLEAN_QUANTILE, axis=1) - 2 * noise, 0)
    variances += excess * weights.sum(axis=1) / (4 * snr)
    # An interferer that outweighs the signal would be taken for it, and leave little unexplained.
    signal = energies.mean(axis=1) / 2 - noise - interference
    variances += (interference / np.maximum(signal, interference / np.pi + 1e-300)) ** 2
    scale = grid.length / grid.fft_size
    return angles * scale, variances * scale**2


def _pooled(rates: NDArray, variances: NDArray) -> tuple[float, float]:
    """The mean rate of a recording's frames, and its variance as the prior of any one of them.

    The spread between frames is by the method of moments of Hunter and Schmidt (2004).
    """
    weights = 1 / (variances + _LEAST_SPREAD**2)
    if (total := weights.sum()) == 0:
        return 0.0, np.inf
    mean = weights @ rates / total
    spread = max(weights @ (rates - mean) ** 2 - len(rates), 0) / total
    copies = LANES if len(rates) == LANES else 1  # a single frame is repeated to fill its tile
    return mean, copies / total + spread + _LEAST_SPREAD**2


def _posterior(
    mean: float, variance: float, rates: NDArray | float, variances: NDArray | float
) -> tuple[NDArray, NDArray]:
    share = np.asarray(variance / (variance + variances))
    return mean + share * (rates - mean), 1 / (1 / variance + 1 / np.asarray(variances))


class RemoveCarrierOffset(Step):
    """`estimation` and `tracking` are the steps after it. They help where prefixes fall short."""

    def __init__(self, tracking: TrackPhase, estimation: list[Step]) -> None:
        self.tracking, self.estimation, self.model = tracking, estimation, tracking.tracker.model
        self.grid, self.frame = self.model.grid, self.model.frame
        self.removes_dc = self.model.assumptions.dc_offset and 0 not in self.model.tones
        self._with_leakage = lru_cache(maxsize=4)(self._leaking)

    def __call__(self, batch: FrameBatch) -> None:
        rates, variances = self._from_prefixes(batch)
        total = batch.disturbance
        floor = np.mean(total.floor(batch.noise) + total.power_gain * total.fading_part)
        if (rough := self._leakage(variances, total) > _MOST_LEAKAGE * floor).any():
            first = replace(batch, signal=self._removed(batch, rates), offset_variance=variances)
            first.disturbance = self._with_leakage(total)
            tracked = self.tracking.angles(after(self.estimation, first))
            rates = np.where(rough, rates + tracked.phase_rate, rates)
            less = np.minimum(variances, _VARIANCE_MARGIN**2 * tracked.rate_variance)
            variances = np.where(rough, less, variances)
        batch.signal, batch.offset_variance = self._removed(batch, rates), variances

    def _from_prefixes(self, batch: FrameBatch) -> tuple[NDArray, NDArray]:
        rows = to_rows(batch.signal).reshape(
            batch.antennas, -1, self.frame.length, self.grid.length
        )
        symbols = np.concatenate(rows, axis=1)
        interference = self.model.assumptions.detuned_share * batch.sample_power
        rates, variances = prefix_rates(symbols, self.grid, batch.noise, interference)
        mean, variance = 0.0, self.model.carrier_variance
        if self.model.assumptions.recorded:
            mean, variance = map(float, _posterior(mean, variance, *_pooled(rates, variances)))
        # Such an outlier is the offset of an interferer that the receiver does not know.
        outlier = (rates - mean) ** 2 > _OUTLIER_SIGMAS**2 * (variance + variances)
        return _posterior(mean, variance, rates, np.where(outlier, np.inf, variances))

    def _leakage(self, variance: NDArray | float, total: Disturbance) -> NDArray:
        """The mean power that the tones leak into one another, for small offsets (Moose, 1994)."""
        share = np.minimum(variance * (self.grid.fft_size / self.grid.length) ** 2 / 12, 1)
        return share * self.tracking.tracker.scheme.tone_power * np.mean(total.power_gain)

    def _leaking(self, total: Disturbance) -> Disturbance:
        leakage = self._leakage(min(self.model.carrier_variance, 0.1), total)
        return total.then(Disturbance(leakage=float(leakage)))

    def _removed(self, batch: FrameBatch, rates: NDArray) -> Tiles:
        """The first training symbol keeps its phase."""
        grid = self.grid
        times = np.arange(batch.signal.shape[1]) - (grid.length + grid.cyclic_prefix - 1) / 2
        times -= self.frame.estimate_times[0] * grid.length
        back = to_tiles(phasors(np.outer(rates, -times / grid.length)))
        parts = [multiply(x, back, False) for x in batch.by_antenna(batch.signal)]
        if self.removes_dc:
            parts = [self._without_dc(x, back) for x in parts]
        return np.concatenate(parts)

    def _without_dc(self, signal: Tiles, back: Tiles) -> Tiles:
        """The DC offset has now rotated by `back`. It is fitted to what the empty tone 0 holds."""

        def on_tone_zero(x: Tiles) -> NDArray:
            symbols = x.reshape(len(x), -1, self.grid.length, 2, LANES)
            return to_rows(symbols[:, :, self.grid.cyclic_prefix :].mean(axis=2))

        values, unit = on_tone_zero(signal), on_tone_zero(back)
        dc = (values * unit.conj()).sum(axis=1) / (powers(unit).sum(axis=1) + np.float32(1e-12))
        return signal - multiply(back, to_tiles(dc[:, None]).repeat(back.shape[1], axis=1), False)
