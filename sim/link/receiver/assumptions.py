"""All that a receiver takes for granted about the channel. It reads nothing else of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sim.link.channels.base import Channel
from sim.link.channels.multipath import MultipathSettings
from sim.link.config import LinkConfig
from sim.link.frame_timing import FrameTiming
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.receiver.settings import ReceiverSettings
from sim.link.receiver.time_interpolation import TimeInterpolation

_CYCLES_BETWEEN_ESTIMATES = 0.1  # of the Doppler shift; interpolation follows that to about -30 dB


@dataclass(frozen=True)
class DelayProfile:
    paths: Callable[[NDArray[np.int64]], NDArray]
    """For some tones, a matrix A for which their gains have the covariance A·Aᴴ."""
    tap_powers_db: Sequence[float] = ()
    """If the paths are a sample apart from delay 0, their powers."""

    @classmethod
    def uniform(cls, max_delay: int, fft_size: int) -> Self:
        """Equal paths, the robust choice of Edfors, Sandell, van de Beek et al., 1998."""

        def paths(tones: NDArray[np.int64]) -> NDArray:
            cycles = np.outer(tones, np.arange(max_delay + 1)) / fft_size
            return np.exp(-2j * np.pi * cycles) / (max_delay + 1) ** 0.5

        return cls(paths, [0.0] * (max_delay + 1))

    def coherence(self, tones: NDArray[np.int64], weights: NDArray) -> float:
        """The mean of |Σ weight·conj(h)·g|² for two draws h and g, over (Σ weight²·|h|²)².

        With equal weights it is 1 for one path, and 1/n for n equal ones that the band resolves.
        """
        paths = self.paths(tones)
        overlaps = (paths.conj().T * weights) @ paths
        energy = np.sum(weights**2 @ np.abs(paths) ** 2)
        return float(np.sum(np.abs(overlaps) ** 2) / max(energy**2, 1e-300))


@dataclass(frozen=True)
class Assumptions:
    """In a run they follow from the simulated channel. For a recording they follow from the grid.

    The `assumed_` keys of `[receiver]` override both. An offset of None is one of unknown size.
    """

    profile: DelayProfile
    correlation: Callable[[NDArray], NDArray] | None = None
    """Between a gain and its value so many symbols later. None stands for a static channel."""
    carrier_offset_tones: float | None = None
    clock_offset: float | None = None
    phase_step_variance: float = 0.0
    """Of the change that phase noise makes to the common phase, from symbol to symbol."""
    known_interferer: bool = False
    detuned_share: float = 0.0
    """The power of such an interferer over the signal's, if it has an offset of its own."""
    dc_offset: bool = True
    recorded: bool = False
    """Whether the frames follow one another from real oscillators."""
    # These two tell which corrections apply to a link. See `Step.revision`.
    distortion: bool = False
    leakage: bool = False

    @classmethod
    def of_simulation(cls, config: LinkConfig, channel: Channel, timing: FrameTiming) -> Self:
        grid, settings = timing.grid, config.channel
        interferer = config.interferer if config.interferer and config.interferer.known else None
        delay = 0.0 if timing.frame.preamble else timing.delay

        def paths(tones: NDArray[np.int64]) -> NDArray:
            own = channel.paths[np.searchsorted(channel.tones, tones)]
            return (
                own * np.exp(-2j * np.pi * tones[:, None] * delay / grid.fft_size) if delay else own
            )

        def correlation(symbols: NDArray) -> NDArray:
            return channel.correlation(grid.length * symbols)

        taps = settings.powers_db if isinstance(settings, MultipathSettings) else ()
        dc_offset = settings.dc_offset_db is not None
        unremoved = settings.frequency_offset_tones or (dc_offset and 0 in channel.tones)
        leaks = channel.varies or channel.reach > grid.guard or timing.leaks(channel.reach)
        simulated = cls(
            DelayProfile(paths, () if delay else taps),
            correlation if channel.varies else None,
            settings.frequency_offset_tones,
            timing.clock_offset,
            phase_step_variance=phase_step_variance(config, grid),
            known_interferer=interferer is not None,
            detuned_share=interferer.share if interferer and interferer.offset else 0.0,
            dc_offset=dc_offset,
            distortion=config.amplifier is not None,
            leakage=bool(leaks or (unremoved and not timing.frame.preamble)),
        )
        return simulated._overridden(config.receiver, timing)

    @classmethod
    def of_recording(cls, settings: ReceiverSettings, timing: FrameTiming) -> Self:
        """Any paths within the guard, offsets of unknown size, and the frame's usual Doppler."""
        profile = DelayProfile.uniform(
            timing.grid.guard // timing.grid.oversampling, timing.plain_fft_size
        )
        cycles = usual_doppler(timing.frame)
        correlation = partial(_clarke, cycles) if cycles else None
        return cls(profile, correlation, recorded=True)._overridden(settings, timing)

    def _overridden(self, settings: ReceiverSettings, timing: FrameTiming) -> Self:
        if not timing.frame.estimated:  # the channel is known
            return self
        found, grid = self, timing.grid
        if (delay := settings.assumed_delay_samples) is not None:
            found = replace(found, profile=DelayProfile.uniform(delay, timing.plain_fft_size))
        if (doppler := settings.assumed_doppler_hz) is not None:
            cycles = grid.doppler_tones("assumed_doppler_hz", doppler) * grid.length / grid.fft_size
            found = replace(found, correlation=partial(_clarke, cycles) if doppler else None)
        if settings.assumed_offset_tones is not None:
            found = replace(found, carrier_offset_tones=settings.assumed_offset_tones)
        if settings.assumed_clock_ppm is not None:
            found = replace(found, clock_offset=settings.assumed_clock_ppm * 1e-6)
        return found

    def estimate_correlation(
        self, frame: FrameFormat, tones: NDArray[np.int64], tracked: bool
    ) -> NDArray:
        """For each data symbol, the correlation of its gains with those that were estimated."""
        if not (self.correlation and frame.estimated):
            return np.ones(frame.symbols)
        if frame.interpolates:
            aged = np.sqrt(TimeInterpolation.of(frame, self.correlation).explained).clip(1e-3)
        else:
            aged = np.clip(self.correlation(frame.ages), 1e-3, 1)
        if not tracked:
            return aged
        # The common phase is one of two real dimensions for each path that the band resolves.
        share = self.profile.coherence(tones, np.ones(len(tones))) / 2
        return np.sqrt(aged**2 + (1 - aged**2) * share)


def usual_doppler(frame: FrameFormat) -> float:
    """In cycles a symbol. Whoever repeats the training expects the channel to move between."""
    if not frame.interpolates:
        return 0.0
    widest_gap = np.diff(np.r_[0, frame.estimate_times, frame.length - 1]).max()
    return _CYCLES_BETWEEN_ESTIMATES / float(widest_gap)


def phase_step_variance(config: LinkConfig, grid: Grid) -> float:
    return config.phase_noise.step_variance(grid) if config.phase_noise else 0.0


def _clarke(cycles_per_symbol: float, symbols: NDArray) -> NDArray:
    """The correlation in Clarke's model of scatterers all around (1968)."""
    from scipy.special import j0

    return j0(2 * np.pi * cycles_per_symbol * symbols)
