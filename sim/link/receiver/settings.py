"""The `[receiver]` section."""

from typing import Annotated, Self

from pydantic import Field

from sim.core.errors import InputError
from sim.core.limits import MAX_ANTENNAS
from sim.core.settings import Section, Whole, one_of
from sim.link.ofdm.grid import Grid


class ReceiverSettings(Section):
    """What the receiver knows of the channel."""

    estimator: Annotated[str, one_of(["known", "ls", "lmmse"])] = "known"
    """ls and lmmse estimate it from a training symbol. With a preamble, known stands for lmmse."""
    antennas: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)] = 1
    """Each has its own fading and noise. Eb/N0 and Es/N0 are those of one antenna."""
    assumed_delay_samples: Annotated[Whole, Field(ge=0)] | None = None
    """lmmse expects equal paths up to this delay. Default: a run's true ones, or else the guard."""
    assumed_doppler_hz: Annotated[float, Field(ge=0)] | None = None
    """What tracking and soft bits expect. Default: a run's true Doppler shift, or else 0."""
    assumed_offset_tones: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The rms carrier offset that ls and lmmse expect; 0 ignores it. Default: a run's true size."""
    assumed_clock_ppm: Annotated[float, Field(ge=0, le=200)] | None = None
    """The same for the clock offset."""

    def resolved(self, grid: Grid) -> Self:
        """The same settings, checked against the grid."""
        if (delay := self.assumed_delay_samples or 0) >= grid.fft_size:
            raise InputError(
                f"assumed_delay_samples = {delay}: use less than fft_size = {grid.fft_size}"
            )
        grid.doppler_tones("assumed_doppler_hz", self.assumed_doppler_hz or 0)
        return self
