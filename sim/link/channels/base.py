"""What the link asks of a channel, and the channel that changes nothing."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.settings import Decibels, one_of
from sim.core.tiles import Tiles
from sim.link.disturbance import Disturbance, PerTone, SignalLevel
from sim.link.ofdm.frame import FrameFormat
from sim.link.ofdm.grid import Grid
from sim.link.plugins.ownership import is_ours
from sim.link.plugins.packaging import Trial
from sim.link.plugins.pluggable import LinkPart
from sim.link.stage import Waveform


class Channel:
    """Propagation without noise. Each frame meets an independent draw, of unit mean power gain.

    `propagate` and `gains` must describe the same channel. A subclass from outside sncsim may give
    only one of them, and the link then works in that one's domain.
    """

    reach = 0
    """The longest delay, in whole samples."""
    line_of_sight_share = 1.0
    """The share of the power that does not fade, as on a line of sight."""
    varies = False
    """Whether the gains change within a frame."""
    statistics: str | None = "awgn"
    """Either "awgn" or "rayleigh" if the gain on each tone is that, for the closed forms."""
    acts_on_tones = False
    """Whether `on_tones` can stand in for `propagate`, and is quicker."""
    seconds = 0.0
    """Rough time for one symbol in the time domain."""

    def __init__(self, tones: NDArray[np.int64]) -> None:
        self.tones = tones

    def _given_by_user(self, name: str) -> bool:
        """Whether a class from outside sncsim gives this member."""
        return not is_ours(next(kind for kind in type(self).__mro__ if name in vars(kind)))

    @property
    def needs_samples(self) -> bool:
        return self._given_by_user("propagate") and not self._given_by_user("gains")

    @property
    def has_quick_samples(self) -> bool:
        """Whether `on_tones` is to be used. Ours knows nothing of a subclass's `propagate`."""
        outdated = self._given_by_user("propagate") and not self._given_by_user("on_tones")
        return self.acts_on_tones and not outdated

    @property
    def stated_statistics(self) -> str | None:
        """`statistics`, unless a subclass from outside has only inherited it."""
        stated = is_ours(type(self)) or self._given_by_user("statistics")
        return self.statistics if stated else None

    @property
    def paths(self) -> NDArray:
        """A matrix A for which the gains on the tones have covariance A·Aᴴ."""
        return np.ones((len(self.tones), 1), complex)

    @property
    def power_profile(self) -> tuple[NDArray[np.int64], NDArray]:
        """Each path's delay in whole samples, and its share of the power."""
        return np.zeros(1, np.int64), np.ones(1)

    def leakage(self, signal: SignalLevel, share: PerTone, spread: NDArray) -> Disturbance:
        """Split inter-carrier interference into a part that fades with the tone, and the rest.

        `share` is its power over the signal's, and `spread[d]` the weight of the tones d away. What
        comes from within the coherence bandwidth has the tone's own gain. So a deep fade is no
        worse for that part, and more antennas do not average it out.
        """
        delays, powers = self.power_profile
        correlation = np.fft.fft(np.bincount(delays % len(spread), powers, len(spread)))
        coherence = min(round(float(np.average(np.abs(correlation) ** 2, weights=spread)), 9), 1.0)
        faded = signal.scheme_power * share * coherence * (1 - self.line_of_sight_share)
        steady = 1 - coherence + coherence * self.line_of_sight_share * signal.antennas
        leakage = signal.tone_power * share * steady
        return Disturbance(
            distortion=faded, training_distortion=faded if signal.trained else 0.0, leakage=leakage
        )

    @property
    def kept(self) -> float:
        """The share of a tone's mean power that stays on it, in its own symbol."""
        return 1.0

    def require_samples(self) -> None:
        """Refuse a channel that cannot `propagate`."""
        if self._given_by_user("gains") and not self._given_by_user("propagate"):
            raise InputError(
                f"{type(self).__name__} has gains but no propagate method, and this link works on "
                "samples: add a propagate method to the class"
            )

    def on_tones(self, tones: NDArray[np.int64], symbols: int) -> Callable[[Any, Tiles], Tiles]:
        """From a state and each symbol's values on `tones` to samples, right in the FFT windows."""
        raise NotImplementedError

    def correlation(self, lags: NDArray) -> NDArray:
        """Between a gain and its value so many samples later."""
        return np.ones(lags.shape)

    def draw(self, stream: Stream, tiles: int) -> Tiles | None:
        """The random state of each frame."""
        return None

    def gains(self, state: Tiles | None, middles: Sequence[float] | NDArray = (0,)) -> Tiles | None:
        """The gain on each tone, averaged over an FFT window; None for 1.

        Each frame gets a tile for each window, whose middles are at these times.
        """
        return None

    def propagate(self, state: Tiles | None, waveform: Waveform) -> Tiles:
        """The samples that arrive."""
        return waveform(0.0)


class ChannelSettings(LinkPart):
    type: str
    domain: Annotated[str, one_of(["auto", "time", "frequency"])] = "auto"
    """Whether the link simulates every sample (time) or only the tones (frequency). With auto, it
    simulates only the tones wherever that is exact."""
    frequency_offset_tones: Annotated[float, Field(ge=-4, le=4)] = 0.0
    """The carrier frequency offset, in tone spacings. An offset beyond ±0.5 needs preamble = true
    in [frame]."""
    timing_offset_samples: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    """How late the signal arrives, in samples. An offset of more than one symbol needs
    preamble = true in [frame]."""
    clock_offset_ppm: Annotated[float, Field(ge=-200, le=200)] = 0.0
    """How much faster the receiver's sample clock runs than the sender's, in parts per million."""
    dc_offset_db: Decibels | None = None
    """The power of the receiver's DC offset, relative to the mean signal power."""

    def build(self, grid: Grid, tones: NDArray[np.int64], times: NDArray) -> Channel:
        """`times` are a frame's sample instants, from the middle of its last FFT window."""
        return Channel(tones)

    def try_out(self, grid: Grid, frame: FrameFormat) -> Trial:
        stream, times = Stream("trial"), grid.frame_times(frame.length)
        channel, sent = self.build(grid, grid.tones, times), stream.gaussian(1, len(times))
        state = channel.draw(stream, 1)
        outputs = channel.propagate(state, lambda _: sent.copy()), channel.gains(state)
        return Trial(np.concatenate([each for each in outputs if each is not None], axis=1))


class AwgnSettings(ChannelSettings):
    """White Gaussian noise alone."""

    type: Literal["awgn"] = "awgn"
