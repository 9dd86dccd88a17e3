"""Another user's signal, which is not aligned with ours and so leaks through our FFT."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sim.codes.masks import ToneText
from sim.codes.tones import parse_tones
from sim.core.errors import InputError, located
from sim.core.fft import Transform
from sim.core.random import Stream
from sim.core.settings import Section, one_of
from sim.core.simd import LANES
from sim.core.tiles import Tiles, excerpts, multiply, weigh
from sim.link.disturbance import Disturbance, SignalLevel
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import carrier_gain
from sim.link.modulation.constellations import constellation, tone_payload
from sim.link.ofdm.grid import Grid
from sim.link.stage import FrameBatch, Stage


class InterfererSettings(Section):
    """Another user. It does not fade, and reaches each antenna with its own random phase."""

    type: Annotated[str, one_of(["ofdm", "noise", "tone"])] = "ofdm"
    """The interferer's signal. With ofdm it is QPSK symbols at a random timing, with noise it is
    flat Gaussian noise, and with tone it is a sinusoid on each of its tones."""
    tones: ToneText
    """The interferer's tones, as ranges. They may lie in a notch or on the scheme's own tones."""
    power_db: Annotated[float, Field(ge=-100, le=60)] = 0.0
    """The interferer's total power, relative to that of the wanted signal."""
    offset_tones: Annotated[float, Field(ge=-0.5, le=0.5)] | None = None
    """The interferer's frequency offset, in tone spacings. Default: 0, but 0.5 for the type tone,
    because a sinusoid exactly on a tone does not leak."""
    known: bool = True
    """Whether the receiver knows the interferer's mean power on each tone, and its phase at each
    antenna."""

    def places(self, fft_size: int) -> NDArray[np.int64]:
        tones, bins = parse_tones(self.tones), np.arange(fft_size) - fft_size // 2
        if not len(tones) or tones[0] < bins[0] or tones[-1] > bins[-1]:
            raise InputError(
                f"tones = {self.tones!r}: use tones in the FFT's range of {bins[0]}..{bins[-1]}, "
                "or raise fft_size"
            )
        return tones

    @property
    def share(self) -> float:
        return 10 ** (self.power_db / 10)

    @property
    def offset(self) -> float:
        if self.offset_tones is not None:
            return self.offset_tones
        return 0.5 if self.type == "tone" else 0.0

    def leakage(self, grid: Grid, shift_tones: float = 0.0) -> NDArray[np.float64]:
        """The mean power on each of the grid's bins, for samples of unit power.

        It is the transform of the signal's autocorrelation, tapered by the FFT window's own.
        """
        size, lags, lines = grid.fft_size, np.arange(grid.fft_size), np.zeros(grid.fft_size)
        lines[self.places(grid.fft_size)] = 1
        decay = {"tone": 1, "noise": np.sinc(lags / size), "ofdm": 1 - lags / grid.length}
        correlation = np.fft.ifft(lines) / lines.mean() * decay[self.type]
        cycles = (self.offset + shift_tones) * lags / size
        tapered = correlation * np.exp(2j * np.pi * cycles) * (1 - lags / size)
        return np.maximum(2 * np.fft.fft(tapered).real - 1, 0)[grid.bins]

    def source(self, grid: Grid, span: int) -> Callable[[Stream, int], Tiles]:
        """Draws tiles of `span` samples of unit mean power, independent from lane to lane."""
        draw = {"ofdm": _ofdm, "noise": _noise, "tone": _sinusoids}[self.type](
            grid, self.places(grid.fft_size), span
        )
        cycles = np.arange(span) * self.offset / grid.fft_size
        rotation = np.exp(2j * np.pi * cycles).astype(np.complex64)
        return (lambda *size: weigh(draw(*size), rotation)) if self.offset else draw


class AddInterferer(Stage):
    """It has random numbers of its own, so the data, fading and noise stay as without it.

    `shift_tones` is the carrier offset that is still on it at the receiver's FFT.
    """

    name, has_memory = "an interferer", False

    def __init__(
        self, settings: InterfererSettings, timing: FrameTiming, shift_tones: float
    ) -> None:
        with located("[interferer]"):
            settings.places(timing.plain_fft_size)
        self.settings, self.timing, self.shift_tones = settings, timing, shift_tones
        self.disturbance_revision = int(settings.known and bool(shift_tones))

    def disturbance(self, signal: SignalLevel) -> Disturbance:
        """One that is not `known` stays out of the sum, which the receiver is told."""
        if not self.settings.known:
            return Disturbance()
        grid = self.timing.grid
        leakage = self.settings.leakage(grid, self.shift_tones)[signal.tones - grid.bins[0]]
        leakage /= carrier_gain(self.shift_tones, grid.fft_size) ** 2
        return Disturbance(interference=self.settings.share * signal.sample_power * leakage)

    @cached_property
    def _draw(self) -> Callable[[Stream, int], Tiles]:
        return self.settings.source(self.timing.grid, self.timing.rx_samples)

    def __call__(self, batch: FrameBatch) -> None:
        stream = batch.stream.child("interferer")
        samples = self._draw(stream, batch.frame_tiles)
        samples *= np.float32((self.settings.share * batch.sample_power) ** 0.5)
        phases = _random_phases(stream.child("phases"), batch.frame_tiles, batch.antennas)
        batch.interferer_phases = np.ascontiguousarray(phases.swapaxes(0, 1))[:, :, None]
        for signal, phase in zip(
            batch.by_antenna(batch.signal), batch.interferer_phases, strict=True
        ):
            signal += multiply(samples, phase.repeat(samples.shape[1], axis=1), False)


def _random_phases(stream: Stream, tiles: int, length: int) -> Tiles:
    values = stream.gaussian(tiles, length)
    return values / np.sqrt((values**2).sum(axis=2, keepdims=True) + np.float32(1e-30))


def _sinusoids(grid: Grid, tones: NDArray, span: int) -> Callable[[Stream, int], Tiles]:
    sum_up = Transform(
        grid.fft_size, tones, np.arange(span), scale=len(tones) ** -0.5, inverse=True
    )
    return lambda stream, tiles: sum_up(_random_phases(stream, tiles, len(tones)))


def _noise(grid: Grid, tones: NDArray, span: int) -> Callable[[Stream, int], Tiles]:
    """Gaussian lines, close enough that their sum does not repeat within twice the span."""
    fine = 2 << (-(-span // grid.fft_size)).bit_length()
    lines = (tones[:, None] * fine + np.arange(fine) - fine // 2).ravel()
    size, times = fine * grid.fft_size, np.arange(span)
    sum_up = Transform(size, lines, times, scale=len(lines) ** -0.5, inverse=True)
    centring = np.exp(1j * np.pi * times / size).astype(np.complex64)
    return lambda stream, tiles: weigh(sum_up(stream.gaussian(tiles, len(lines))), centring)


def _ofdm(grid: Grid, tones: NDArray, span: int) -> Callable[[Stream, int], Tiles]:
    times, symbols = np.arange(-grid.cyclic_prefix, grid.fft_size), -(-span // grid.length) + 1
    modulate = Transform(grid.fft_size, tones, times, scale=len(tones) ** -0.5, inverse=True)
    payload = tone_payload("qpsk", len(tones))

    def draw(stream: Stream, tiles: int) -> Tiles:
        points = constellation("qpsk").map(payload.draw(stream, tiles * symbols), len(tones))
        starts = (stream.child("timing").uniform(tiles * LANES) * grid.length).astype(np.int64)
        return excerpts(modulate(points).reshape(tiles, -1, 2, LANES), starts, span)

    return draw
