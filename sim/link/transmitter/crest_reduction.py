"""Crest factor reduction as a stage of the transmitter."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sim.core.simd import LANES
from sim.core.tiles import Tiles, to_rows
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import with_prefixes
from sim.link.stage import CalibrationBatch, FrameBatch, TransmitStage
from sim.link.transmitter.peak_limiter import PeakLimiter
from sim.link.transmitter.settings import MOST_WEIGHT, CrestReductionSettings

DEFAULT_DEPTH_DB = 50.0
"""Without weights, every tone outside the mask stays this far under the mean of those inside."""
_DEPTH_MARGINS_DB = 1.0, 3.0  # the range to end in, as a few symbols show the depth only roughly
_FIRST_WEIGHT, _LEAST_DEFAULT_WEIGHT = 100.0, 10.0
_DEPTH_PER_WEIGHT = 1.6  # in dB for each dB, about
_MOST_TRIALS, _TRIAL_TILES = 8, 24
_SECONDS_PER_SAMPLE = 6e-8


class CrestReduction(TransmitStage):
    """It limits each symbol's envelope, and keeps the mean power.

    A cross-fade of two symbols stays under their limit.
    """

    name = "[crest_reduction]"
    needs_samples = has_memory = False
    peak_db: float | None = None
    level: float
    """The clipping level, at the scale of the input."""
    scale: np.float32
    """The factor that restores the mean power."""
    _limiter: PeakLimiter
    _data_gain: np.float32

    def __init__(
        self,
        settings: CrestReductionSettings,
        grid: Grid,
        frame: FrameFormat,
        least_oversampling: int,
    ) -> None:
        self.settings, self.grid, self.frame = settings, grid, frame
        self.oversampling = max(settings.oversampling, least_oversampling)
        self.seconds = _SECONDS_PER_SAMPLE * grid.samples(self.oversampling)
        self._tones = np.fft.ifftshift(grid.oversampled(self.oversampling).bins)
        self._in_mask = np.isin(self._tones, grid.tones)

    def with_settings(self, settings: CrestReductionSettings, peak_db: float | None) -> Self:
        """The same stage with other settings.

        With `peak_db`, the clipping level lies that far over the limit of the predistorter or the
        amplifier, whatever the back-off.
        """
        changed = copy(self)
        changed.settings, changed.peak_db = settings, peak_db
        return changed

    def calibrate(self, batch: CalibrationBatch) -> Self:
        assert self.settings.clip_ratio_db is not None, "a search must choose it first"
        ready, periods = copy(self), self._periods(batch.signal)
        ready.level = (10 ** (self.settings.clip_ratio_db / 10) * batch.sample_power) ** 0.5
        data = self.frame.data_part(periods)
        if self.settings.weights:
            firsts, weights = np.transpose(self.settings.weights)
            rows = np.searchsorted(firsts, self._tones, "right").clip(1) - 1
            ready._limiter = self._limiter_for(weights[rows])
        else:
            ready._limiter = ready._default_limiter(data[:_TRIAL_TILES])
        limited = ready._limiter(data, ready.level)
        before, after, product = (
            np.sum(a * b, dtype=float)
            for a, b in ((data, data), (limited, limited), (data, limited))
        )
        ready.scale = np.float32((before / after) ** 0.5)
        ready._data_gain = np.float32(product / before)
        ready._rebuild(batch, periods, limited * ready.scale)
        if self.peak_db is not None:
            batch.full_scale = ready.level * float(ready.scale) * 10 ** (-self.peak_db / 20)
        return ready

    def _limiter_for(self, weights: NDArray | float) -> PeakLimiter:
        return PeakLimiter(np.where(self._in_mask, 1.0, weights), self._in_mask)

    def _default_limiter(self, periods: Tiles) -> PeakLimiter:
        """One weight for every tone outside the mask, tuned for the default depth."""
        weight, (least, most) = _FIRST_WEIGHT, _DEPTH_MARGINS_DB
        for _ in range(_MOST_TRIALS):
            limiter = self._limiter_for(weight)
            density = np.mean(
                np.abs(np.fft.fft(to_rows(limiter(periods, self.level)))) ** 2, axis=0
            )
            leakage = density[~self._in_mask].max() / density[self._in_mask].mean()
            margin = -10 * np.log10(leakage + 1e-30) - DEFAULT_DEPTH_DB
            if least <= margin <= most or (margin > most and weight == _LEAST_DEFAULT_WEIGHT):
                break
            weight *= 10 ** (((least + most) / 2 - margin) / _DEPTH_PER_WEIGHT / 10)
            weight = min(max(weight, _LEAST_DEFAULT_WEIGHT), MOST_WEIGHT)
        if margin < 0:
            self.warnings = (
                f"crest reduction keeps the tones outside the mask only "
                f"{DEFAULT_DEPTH_DB + margin:.0f} dB down: raise clip_ratio_db, or give [limits]",
            )
        return limiter

    def on_periods(self, periods: Tiles, known: bool) -> Tiles:
        """A known symbol has a low PAPR. It is first weakened as clipping weakens the data, so
        that it gives the receiver the data's gain, and is hardly clipped itself."""
        limited = self._limiter(periods * self._data_gain if known else periods, self.level)
        limited *= self.scale
        return limited

    def __call__(self, batch: FrameBatch) -> None:
        periods = self._periods(batch.signal)
        self._rebuild(batch, periods, self.on_periods(self.frame.data_part(periods), known=False))

    def _periods(self, frames: Tiles) -> Tiles:
        symbols = frames.reshape(-1, self.grid.length * self.oversampling, 2, LANES)
        return symbols[:, self.grid.cyclic_prefix * self.oversampling :].copy()

    def _rebuild(self, batch: FrameBatch, periods: Tiles, limited_data: Tiles) -> None:
        """Every frame has the same known symbols, so the first frame's serve for all."""
        known = self.on_periods(periods[self.frame.known_places], known=True)
        symbols = self.frame.with_known(known, limited_data)
        samples = with_prefixes(self.grid, symbols, self.oversampling)
        batch.signal = samples.reshape(batch.signal.shape)
