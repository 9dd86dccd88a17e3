"""When a simulated frame reaches the receiver, and for how long the receiver listens."""

from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.ofdm.modulator import fade_in


class FrameTiming:
    """Times are in samples of `grid`, the receiver's, from the middle of the last FFT window.

    The frame is `delay` samples late. The receiver's clock runs faster by the share `clock_offset`.
    """

    def __init__(
        self, grid: Grid, frame: FrameFormat, delay: float = 0.0, clock_offset: float = 0.0
    ) -> None:
        self.grid, self.frame, self.delay, self.clock_offset = grid, frame, delay, clock_offset
        self.frame_samples = frame.length * grid.length
        self.lead = 0
        """The samples for which the receiver listens before a frame that is on time."""
        tail = 0
        if frame.preamble:  # the search runs a symbol past either end of the timing offset
            stretch = abs(clock_offset) * self.frame_samples
            self.lead = grid.length + ceil(max(-delay, 0))
            tail = grid.length + ceil(max(delay, 0) + stretch)
        self.rx_samples = self.lead + self.frame_samples + tail

    @property
    def plain_fft_size(self) -> int:
        """As the config has it, without the receiver's oversampling."""
        return self.grid.fft_size // self.grid.oversampling

    @property
    def shifted(self) -> bool:
        """Whether the receiver's FFT windows may lie anywhere but in their nominal place."""
        return bool(self.frame.preamble or self.delay or self.clock_offset)

    @cached_property
    def frame_times(self) -> NDArray:
        """The instant of each of the frame's samples."""
        return self.grid.frame_times(self.frame.length)

    @cached_property
    def rx_times(self) -> NDArray:
        """The instant of each sample that the receiver takes."""
        return self.frame_times[0] - self.lead + np.arange(self.rx_samples)

    @cached_property
    def data_times(self) -> NDArray:
        """The middle of each data symbol's FFT window."""
        return (self.frame.data_places + 1 - self.frame.length) * self.grid.length

    @cached_property
    def data_delays(self) -> NDArray:
        """How late each data symbol is, as (symbols, 1)."""
        return self.delay + self.clock_offset * (self.data_times - self.frame_times[0])[:, None]

    @cached_property
    def window_shares(self) -> NDArray:
        """The share of each data symbol's FFT window that holds that symbol, as (symbols, 1)."""
        return self.window_share(self.data_delays)

    def window_share(self, delays: NDArray) -> NDArray:
        """The share of an FFT window that holds its symbol, if that arrives `delays` late."""
        grid, rising = self.grid, fade_in(self.grid.window).astype(float)
        absent = np.cumsum(np.r_[0, 1 - rising[::-1], np.ones(grid.fft_size)])
        whole = np.ceil(delays - 0.5).astype(np.int64)  # a symbol owns half a sample at each end
        outside = np.maximum(whole - grid.guard, -whole).clip(0, len(absent) - 1)
        return np.maximum(1 - absent[outside] / grid.fft_size, 0)

    def overlaps(self, max_delay: int) -> bool:
        """Whether the delay brings a neighbour into the FFT window, on paths up to `max_delay`."""
        delays = self.delay + np.array([0, max_delay])
        return bool(self.delay and self.window_share(delays).min() < 1)

    def leaks(self, max_delay: int) -> bool:
        """Whether the delay or the clock causes interference. With a preamble, neither does."""
        return not self.frame.preamble and (bool(self.clock_offset) or self.overlaps(max_delay))
