"""The channel, on tones where that is exact and otherwise on samples, and the noise."""

import numpy as np

from sim.core.simd import LANES
from sim.core.tiles import Tiles, multiply, repeated
from sim.link.frame_timing import LinkParts
from sim.link.ofdm.fractional_delay import ShiftingModulator
from sim.link.stage import Flow, Stage


def _draw(link: LinkParts, flow: Flow) -> Tiles | None:
    """The first antenna meets the same channel however many there are."""
    if link.antennas == 1:
        return link.channel.draw(flow.stream, flow.frames)
    streams = [flow.stream, *(flow.stream.child(f"antenna {a}") for a in range(1, link.antennas))]
    first, *others = (link.channel.draw(stream, flow.frames) for stream in streams)
    return np.concatenate([first, *others]) if first is not None else None


class FadeTones(Stage):
    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return not link.in_time

    def __call__(self, flow: Flow) -> None:
        link, flow.antennas = self.link, self.link.antennas
        if link.antennas > 1:
            flow.signal = np.tile(flow.signal, (link.antennas, 1, 1, 1))
        gains = link.channel.gains(_draw(link, flow))
        if gains is not None:
            flow.gains = gains = repeated(gains, link.overhead + link.symbols)
            flow.signal = multiply(flow.signal, gains, False)


class Propagate(Stage):
    """OFDM modulation is part of it, because each path samples the waveform at its own instant."""

    def __init__(self, link: LinkParts) -> None:
        self.link, self.modulate = link, ShiftingModulator(link.air, link.carried)

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.in_time and not PropagateWithinGuard.wanted(link)

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        late = ["a channel longer than the prefix"] * (link.reach > link.guard)
        return late + ["doppler_hz"] * link.channel.varies

    def __call__(self, flow: Flow) -> None:
        link, tones, flow.antennas = self.link, flow.signal, self.link.antennas

        def waveform(lead: float) -> Tiles:
            samples = self.modulate(tones, lead).reshape(flow.frames, -1, 2, LANES)
            return np.tile(samples, (link.antennas, 1, 1, 1)) if link.antennas > 1 else samples

        state = _draw(link, flow)
        flow.gains = None if link.trained else link.channel.gains(state, link.data_times)
        flow.signal = link.channel.propagate(state, waveform)


class PropagateWithinGuard(Stage):
    """The same for a receiver that looks only at its FFT windows, if no path outlasts the guard."""

    def __init__(self, link: LinkParts) -> None:
        self.link = link
        self.arrive = link.channel.on_tones(link.carried, link.overhead + link.symbols)

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.in_time and link.channel.acts_on_tones and not link.shifted

    def __call__(self, flow: Flow) -> None:
        link, flow.antennas = self.link, self.link.antennas
        state, sent = _draw(link, flow), np.tile(flow.signal, (link.antennas, 1, 1, 1))
        flow.gains = None if link.trained else link.channel.gains(state, link.data_times)
        flow.signal = self.arrive(state, sent).reshape(-1, len(link.times), 2, LANES)


class AddNoise(Stage):
    """The transforms keep power, so the noise on a sample is that on a tone."""

    def __call__(self, flow: Flow) -> None:
        if flow.antennas == 1:  # the usual link takes so little time that a loop would show
            flow.stream.add_noise(flow.signal, flow.noise)
            return
        for a, heard in enumerate(flow.by_antenna(flow.signal)):
            (flow.stream.child(f"antenna {a}") if a else flow.stream).add_noise(heard, flow.noise)
