"""The sections of a config that describe the link, apart from its grid and its scheme."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from sim.core.settings import Section
from sim.link.amplifiers import AMPLIFIERS
from sim.link.amplifiers.base import AmplifierSettings
from sim.link.channels import CHANNELS
from sim.link.channels.base import AwgnSettings, ChannelSettings
from sim.link.impairments.interferer import InterfererSettings
from sim.link.ofdm.frame import FrameFormat, FrameSettings
from sim.link.plugins.packaging import Plugin
from sim.link.plugins.pluggable import Pluggable
from sim.link.plugins.stage import StageSettings
from sim.link.receiver.settings import ReceiverSettings
from sim.link.transmitter.iq_imbalance import IqImbalanceSettings
from sim.link.transmitter.phase_noise import PhaseNoiseSettings
from sim.link.transmitter.settings import CrestReductionSettings, PredistorterSettings


def _section(model: Any, part: str, default: Callable[[], Any] = lambda: None) -> Any:
    """A table of the config. `model` is its settings class, or a registry of them by type.

    `part` is what it acts on, which tells the measurements that depend on it: "baseband" or
    "amplification" in the transmitter, "frame", or "channel" for all that follows the antenna.
    """
    return field(default_factory=default, metadata={"model": model, "part": part})


@dataclass(frozen=True)
class LinkConfig:
    """None stands for a section that the config does not have."""

    channel: ChannelSettings = _section(CHANNELS, "channel", AwgnSettings)
    receiver: ReceiverSettings = _section(ReceiverSettings, "channel", ReceiverSettings)
    crest_reduction: CrestReductionSettings | None = _section(CrestReductionSettings, "baseband")
    predistorter: PredistorterSettings | None = _section(PredistorterSettings, "amplification")
    iq_imbalance: IqImbalanceSettings | None = _section(IqImbalanceSettings, "amplification")
    phase_noise: PhaseNoiseSettings | None = _section(PhaseNoiseSettings, "amplification")
    amplifier: AmplifierSettings | None = _section(AMPLIFIERS, "amplification")
    frame: FrameSettings | None = _section(FrameSettings, "frame")
    interferer: InterfererSettings | None = _section(InterfererSettings, "channel")
    stages: tuple[StageSettings, ...] = ()

    def sections(self) -> Iterator[tuple[str, Section]]:
        """Those of LINK_SECTIONS that it has, with their names."""
        for name in LINK_SECTIONS:
            if (section := getattr(self, name)) is not None:
                yield name, section

    @property
    def plugins(self) -> tuple[Plugin, ...]:
        parts = [*(section for _, section in self.sections()), *self.stages]
        return tuple(each.plugin for each in parts if isinstance(each, Pluggable) and each.plugin)

    def stages_at(self, *places: str) -> tuple[StageSettings, ...]:
        return tuple(stage for stage in self.stages if stage.at in places)

    @property
    def frame_symbols(self) -> int:
        return self.frame.symbols if self.frame else 1

    def frame_format(self, tones: int) -> FrameFormat:
        """For a scheme on so many tones."""
        return (self.frame or FrameSettings()).format(tones, self.receiver.estimator != "known")

    def removes_carrier_offset(self, frame: FrameFormat) -> bool:
        """Whether the receiver takes the offset out of the samples, so that no tones interfere."""
        return bool(frame.preamble or (frame.training and self.receiver.assumed_offset_tones != 0))

    def up_to_amplifier(self) -> "LinkConfig":
        """What shapes the signal at the point where its PAPR is measured."""
        return self._transmitting({"baseband"}, self.stages_at("transmitter"))

    def up_to_antenna(self) -> "LinkConfig":
        """What shapes the signal that is radiated."""
        stages = self.stages_at("transmitter", "antenna")
        return self._transmitting({"baseband", "amplification"}, stages)

    def from_antenna(self) -> "LinkConfig":
        """The same link with an ideal transmitter."""
        kept: dict[str, Any] = {
            name: each for name, each in self.sections() if _PARTS[name] in ("frame", "channel")
        }
        return LinkConfig(**kept, stages=self.stages_at("receiver"))

    def _transmitting(self, parts: set[str], stages: tuple[StageSettings, ...]) -> "LinkConfig":
        """Frames matter only to what has memory. Without that, data symbols alone are measured."""
        kept: dict[str, Any] = {
            name: each for name, each in self.sections() if _PARTS[name] in parts
        }
        memory = (
            not isinstance(each, AmplifierSettings) or each.has_memory for each in kept.values()
        )
        if not (stages or any(memory)):
            return LinkConfig(**kept)
        # Either estimator puts the same training symbol in the frame.
        estimator = "known" if self.receiver.estimator == "known" else "ls"
        receiver = ReceiverSettings(estimator=estimator)
        return LinkConfig(**kept, receiver=receiver, frame=self.frame, stages=stages)


_TABLES = [each for each in fields(LinkConfig) if each.metadata]
_PARTS = {each.name: each.metadata["part"] for each in _TABLES}
LINK_SECTIONS: dict[str, Any] = {each.name: each.metadata["model"] for each in _TABLES}
SCHEME_SECTIONS = "crest_reduction", "predistorter"
"""The sections that a scheme may have of its own, in place of the config's."""
