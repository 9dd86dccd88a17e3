"""Rotating a frame's channel estimates into line, so that they can be interpolated.

Offsets and phase noise rotate each known symbol against the one before it. Noise and fading
seem to do that too, but interpolation deals better with them than a tracker does. So each measured
angle is shrunk to the share that the oscillators are expected to have in it. The method is our own.
"""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.core.phasors import ramps
from sim.link.receiver.sync.frames import rotations
from sim.link.receiver.sync.phase_model import PhaseModel
from sim.link.stage import TrainingAngles

_SEARCH_SIGMAS, _MOST_SLOPES = 4, 256  # to each side of 0
_SLOPE_STEP = 0.5  # radians at the rms distance from the centre tone
_TINY = 1e-30


def align(
    estimates: NDArray,
    weights: NDArray,
    model: PhaseModel,
    carrier_variance: NDArray | float | None,
) -> tuple[NDArray, TrainingAngles]:
    """For estimates (frames, antennas, estimates, tones), whose tones count by `weights`.

    `carrier_variance` is that of each frame's phase rate. With None, the whole phase is removed.
    """
    tones, gaps = model.tones, np.diff(model.frame.estimate_times)
    centre = tones.mean()
    pairs = (estimates[:, :, 1:] * estimates[:, :, :-1].conj()).sum(axis=1, dtype=complex) * weights
    fading_phase, fading_slope = np.outer(model.fading_variances, gaps**2)
    clock = model.clock_variance * gaps**2
    slopes, slope_noise = _slopes(pairs, tones - centre, float(clock.max()) ** 0.5)
    slope_share = clock / (clock + fading_slope + slope_noise + _TINY)
    slopes = slopes * slope_share
    level = pairs * ramps(0.0, -slopes, tones - centre)
    phases, phase_noise = np.angle(level.sum(axis=2)), np.sum(_normalised(level).imag ** 2, axis=2)
    phase_share = np.ones_like(phases)
    if carrier_variance is not None:
        prior = np.reshape(carrier_variance, (-1, 1)) * gaps**2 + clock * centre**2
        prior = prior + model.assumptions.phase_step_variance * gaps
        phase_share = prior / (prior + fading_phase + phase_noise + _TINY)
    slope = np.cumsum(slopes, axis=1)
    phase = np.cumsum(phases * phase_share, axis=1) - slope * centre
    aligned = estimates.copy()
    aligned[:, :, 1:] *= rotations(tones, phase, slope)[:, None]
    shares = np.stack([phase_share.mean(axis=1), slope_share.mean(axis=1)], axis=1)
    variances = np.stack([phase_share * phase_noise, slope_share * slope_noise], axis=2)
    return aligned, TrainingAngles(phase, slope, variances, shares)


def _normalised(rows: NDArray) -> NDArray:
    """Each over its sum. The imaginary parts then show the noise in that sum's angle."""
    total = rows.sum(axis=-1, keepdims=True)
    return rows * total.conj() / (np.abs(total) ** 2 + _TINY)


def _slopes(pairs: NDArray, distances: NDArray, deviation: float) -> tuple[NDArray, NDArray]:
    """The slope of each row's phase, by a grid search and one Newton step, and its variance."""
    spread = float(distances.std())
    if not deviation * spread:
        return np.zeros(pairs.shape[:2]), np.zeros(pairs.shape[:2])
    most = min(ceil(_SEARCH_SIGMAS * deviation * spread / _SLOPE_STEP - 0.5), _MOST_SLOPES)
    trials = np.arange(-most, most + 1) * _SLOPE_STEP / spread
    slopes = trials[np.abs(pairs @ np.exp(-1j * np.outer(distances, trials))).argmax(axis=2)]
    level = _normalised(pairs * ramps(0.0, -slopes, distances))
    arms = distances - (level.real @ distances).clip(distances[0], distances[-1])[..., None]
    curvature = np.maximum((level.real * arms**2).sum(axis=2), spread**2 / 10)
    step = (level.imag * arms).sum(axis=2) / curvature
    left = (level.imag - step[..., None] * arms * level.real) * arms
    return slopes + step, np.sum(left**2, axis=2) / curvature**2
