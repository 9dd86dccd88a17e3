"""The channels. A new one is a file here and an entry in CHANNELS."""

from sim.core.settings import by_type
from sim.link.channels.base import AwgnSettings
from sim.link.channels.multipath import MultipathSettings
from sim.link.channels.tdl import TdlSettings

CHANNELS = by_type(AwgnSettings, MultipathSettings, TdlSettings)
