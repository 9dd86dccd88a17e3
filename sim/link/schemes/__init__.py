"""The schemes. A new one is a file here and an entry in SCHEMES."""

from typing import Any

from sim.core.errors import choice
from sim.core.settings import by_type
from sim.link.schemes.clipping import ClippedSettings, ReservationSettings
from sim.link.schemes.code_object import CodeObjectSettings
from sim.link.schemes.codebook import CodebookSettings
from sim.link.schemes.convolutional import ConvolutionalSettings
from sim.link.schemes.designed import DesignedSettings
from sim.link.schemes.dft_spread import DftSpreadSettings
from sim.link.schemes.golay import GolaySettings
from sim.link.schemes.iterated import IteratedSettings
from sim.link.schemes.python_class import PythonSettings
from sim.link.schemes.selection import PtsSettings, SlmSettings
from sim.link.schemes.shaped.scheme import ShapedSettings
from sim.link.schemes.snc import SncSettings
from sim.link.schemes.uncoded import UncodedSettings

SCHEMES = by_type(
    SncSettings,
    GolaySettings,
    IteratedSettings,
    DesignedSettings,
    ShapedSettings,
    UncodedSettings,
    ConvolutionalSettings,
    ClippedSettings,
    SlmSettings,
    PtsSettings,
    ReservationSettings,
    DftSpreadSettings,
    PythonSettings,
    CodebookSettings,
    CodeObjectSettings,
)
_ALIASES = {"ofdm": "uncoded"}


def scheme_type(key: str, given: Any) -> tuple[str, str]:
    """A type as the user named it, and its entry in SCHEMES."""
    name = choice(key, given, [*SCHEMES, *_ALIASES])
    return name, _ALIASES.get(name, name)
