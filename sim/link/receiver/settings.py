"""The `[receiver]` section."""

from typing import Annotated, Self

from pydantic import Field

from sim.core.errors import InputError
from sim.core.limits import MAX_ANTENNAS
from sim.core.settings import Section, Whole, one_of
from sim.link.ofdm.grid import Grid


class ReceiverSettings(Section):
    """The receiver's antennas, and what it knows of the channel."""

    estimator: Annotated[str, one_of(["known", "ls", "lmmse"])] = "known"
    """With known, the receiver is given the true channel. With ls or lmmse, it estimates the
    channel from known symbols. In a frame with a preamble, known stands for lmmse."""
    antennas: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)] = 1
    """The number of receive antennas. Each has its own fading and noise. Eb/N0 and Es/N0 are those
    of one antenna."""
    assumed_delay_samples: Annotated[Whole, Field(ge=0)] | None = None
    """The lmmse estimator expects paths of equal power up to this delay. By default it expects the
    true paths in a run, and any delay within the guard in a recording."""
    assumed_doppler_hz: Annotated[float, Field(ge=0)] | None = None
    """The Doppler shift that interpolation, tracking and soft bits expect. In a run, the default is
    the true shift. In a recording it is 0, unless the receiver interpolates between known symbols.
    It is then a tenth of a cycle over the widest gap between them."""
    assumed_offset_tones: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The rms carrier offset that ls and lmmse expect without a preamble, in tone spacings. At 0,
    the receiver ignores the offset. In a run, the default is the true offset's size."""
    assumed_clock_ppm: Annotated[float, Field(ge=0, le=200)] | None = None
    """The rms clock offset that ls and lmmse expect without a preamble. At 0, the receiver ignores
    the offset. In a run, the default is the true offset's size."""

    def resolved(self, grid: Grid) -> Self:
        """The same settings, checked against the grid."""
        if (delay := self.assumed_delay_samples or 0) >= grid.fft_size:
            raise InputError(
                f"assumed_delay_samples = {delay}: use less than fft_size = {grid.fft_size}"
            )
        grid.doppler_tones("assumed_doppler_hz", self.assumed_doppler_hz or 0)
        return self
