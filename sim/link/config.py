"""The stages of a link, in the order that a signal meets them.

A new one is a class in a file here and an entry in STAGES, and in LINK_SECTIONS if it has a
section of the config to itself.
"""

from typing import Any

from sim.link.amplifiers import AMPLIFIERS
from sim.link.channels import CHANNELS
from sim.link.channels.propagation import AddNoise, FadeTones, Propagate, PropagateWithinGuard
from sim.link.impairments.carrier_offset import CarrierOffset, DcOffset, UndoCarrierLoss
from sim.link.impairments.interferer import InterfererSettings
from sim.link.impairments.timing_offset import KnowTiming, ShiftTiming
from sim.link.ofdm.frame import FrameSettings
from sim.link.receiver.combining import CombineAntennas
from sim.link.receiver.demodulation import Demodulate, EstimateChannel, RestoreSamples
from sim.link.receiver.estimation import ReceiverSettings
from sim.link.receiver.interference_rejection import AddInterferer, RejectInterferer
from sim.link.receiver.noise_weighting import AllowForErrors
from sim.link.receiver.sync.steps import Synchronise, TrackPhase, WeighByPreamble
from sim.link.stage import Stage
from sim.link.transmitter.transmitter import AddTraining, Radiate

STAGES: list[type[Stage]] = [
    Radiate,
    AddTraining,
    FadeTones,
    Propagate,
    PropagateWithinGuard,
    ShiftTiming,
    AddInterferer,
    CarrierOffset,
    DcOffset,
    AddNoise,
    Synchronise,
    Demodulate,
    EstimateChannel,
    UndoCarrierLoss,
    KnowTiming,
    RestoreSamples,
    TrackPhase,
    RejectInterferer,
    WeighByPreamble,
    CombineAntennas,
    AllowForErrors,
]
LINK_SECTIONS: dict[str, Any] = {
    "channel": CHANNELS,
    "receiver": ReceiverSettings,
    "amplifier": AMPLIFIERS,
    "frame": FrameSettings,
    "interferer": InterfererSettings,
}
