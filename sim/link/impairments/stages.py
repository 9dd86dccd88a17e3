"""The stages between the channel and the receiver, in the order that a signal meets them."""

from sim.link.channels.base import Channel
from sim.link.config import LinkConfig
from sim.link.frame_timing import FrameTiming
from sim.link.impairments.carrier_offset import CarrierOffset
from sim.link.impairments.dc_offset import DcOffset
from sim.link.impairments.interferer import AddInterferer
from sim.link.impairments.noise import AddNoise
from sim.link.impairments.timing_offset import TimingOffset
from sim.link.plugins.stage import user_stages
from sim.link.stage import Stage


def impairment_stages(config: LinkConfig, timing: FrameTiming, paths: Channel) -> list[Stage]:
    channel, stages = config.channel, list[Stage]()
    offset, removed = channel.frequency_offset_tones, config.removes_carrier_offset(timing.frame)
    if timing.shifted:
        stages.append(TimingOffset(timing, paths))
    if config.interferer:
        stages.append(AddInterferer(config.interferer, timing, 0.0 if removed else offset))
    if offset:
        stages.append(CarrierOffset(offset, timing, paths, removed))
    if channel.dc_offset_db is not None:
        stages.append(DcOffset(channel.dc_offset_db, timing, -offset if removed else 0.0))
    return [*stages, AddNoise(), *user_stages(config.stages_at("receiver"))]
