"""The amplifiers. A new one is a class with a `response` and an entry in AMPLIFIERS."""

from sim.core.settings import by_type
from sim.link.amplifiers.captured import CapturedSettings
from sim.link.amplifiers.formulas import LimiterSettings, RappSettings, SalehSettings
from sim.link.amplifiers.measured import MeasuredSettings
from sim.link.amplifiers.published import PublishedSettings
from sim.link.amplifiers.python_class import PythonAmplifierSettings

AMPLIFIERS = by_type(
    LimiterSettings,
    RappSettings,
    SalehSettings,
    MeasuredSettings,
    PublishedSettings,
    CapturedSettings,
    PythonAmplifierSettings,
)
