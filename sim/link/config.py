"""The sections of a config that describe the link, apart from its grid and its scheme."""

from collections.abc import Iterator
from dataclasses import dataclass, field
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

LINK_SECTIONS: dict[str, Any] = {
    "channel": CHANNELS,
    "receiver": ReceiverSettings,
    "amplifier": AMPLIFIERS,
    "frame": FrameSettings,
    "interferer": InterfererSettings,
}
"""Each field of `LinkConfig` that is one table: its settings class, or a registry of them."""


@dataclass(frozen=True)
class LinkConfig:
    """None stands for a section that the config does not have."""

    channel: ChannelSettings = field(default_factory=AwgnSettings)
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    amplifier: AmplifierSettings | None = None
    frame: FrameSettings | None = None
    interferer: InterfererSettings | None = None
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

    def up_to_amplifier(self) -> "LinkConfig":
        """What shapes the signal at the point where its PAPR is measured."""
        return self._transmitting(None, self.stages_at("transmitter"))

    def up_to_antenna(self) -> "LinkConfig":
        """What shapes the signal that is radiated."""
        return self._transmitting(self.amplifier, self.stages_at("transmitter", "antenna"))

    def _transmitting(
        self, amplifier: AmplifierSettings | None, stages: tuple[StageSettings, ...]
    ) -> "LinkConfig":
        """Frames matter only to what has memory. Without that, data symbols alone are measured."""
        if not (stages or (amplifier and amplifier.has_memory)):
            return LinkConfig(amplifier=amplifier)
        # Either estimator puts the same training symbol in the frame.
        receiver = ReceiverSettings(
            estimator="known" if self.receiver.estimator == "known" else "ls"
        )
        return LinkConfig(receiver=receiver, amplifier=amplifier, frame=self.frame, stages=stages)
