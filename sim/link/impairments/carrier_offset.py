"""The receiver's own faults: a carrier frequency offset and a DC offset."""

import numpy as np

from sim.core.errors import InputError
from sim.core.simd import LANES
from sim.core.tiles import weigh
from sim.link.frame_timing import LinkParts
from sim.link.stage import Flow, Stage


class CarrierOffset(Stage):
    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return bool(link.sections["channel"].frequency_offset_tones)

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        if (
            abs(offset := link.sections["channel"].frequency_offset_tones) > 0.5
            and not link.preamble
        ):
            raise InputError(
                f"[channel]: frequency_offset_tones = {offset:g} is over half a tone: "
                "set [frame] preamble = true, or use -0.5 to 0.5"
            )
        return ["frequency_offset_tones"] * cls.wanted(link)

    def __call__(self, flow: Flow) -> None:
        link, settings = self.link, self.link.sections["channel"]
        flow.signal = settings.offset_carrier(flow.signal, link.air, link.heard_times)


class UndoCarrierLoss(Stage):
    """A receiver that knows its channel also knows the gain and phase that the offset brings."""

    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return CarrierOffset.wanted(link) and not link.trained

    def __call__(self, flow: Flow) -> None:
        link, settings = self.link, self.link.sections["channel"]
        flow.signal /= settings.carrier_gain(link.air)
        if link.symbols > 1:
            turns = link.data_times * settings.frequency_offset_tones / link.air.fft_size
            back = np.exp(-2j * np.pi * turns).repeat(flow.signal.shape[1]).astype(np.complex64)
            frames = flow.signal.reshape(-1, len(back), 2, LANES)
            flow.signal = weigh(frames, back).reshape(flow.signal.shape)


class DcOffset(Stage):
    @classmethod
    def wanted(cls, link: LinkParts) -> bool:
        return link.sections["channel"].dc_offset_db is not None

    @classmethod
    def interference(cls, link: LinkParts) -> list[str]:
        return ["dc_offset_db"] * cls.wanted(link)

    def __call__(self, flow: Flow) -> None:
        link = self.link
        link.sections["channel"].offset_dc(flow.signal, link.energy / link.air.fft_size)
