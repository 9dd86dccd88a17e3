"""The one rule for headings: each is a quantity and a unit, and known units are converted."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sim.files.cells import split_unit

Units = Mapping[str, Callable[[float], float]]
"""Each unit's conversion to the first one. A value that has none raises ValueError."""

_SPELLINGS = str.maketrans({"°": " deg ", "º": " deg ", "˚": " deg ", "µ": "u", "μ": "u"})
_BRACKETED = r"\s*[(\[][^)\]]*[)\]]"


def scaled(factor: float = 1, offset: float = 0) -> Callable[[float], float]:
    """Rounded to 15 digits, so that 0.239 % is exactly 0.00239."""
    return lambda x: x if (factor, offset) == (1, 0) else float(f"{x * factor + offset:.15g}")


def decibels(per_decade: float, offset: float = 0) -> Callable[[float], float]:
    return lambda x: per_decade * math.log10(x) + offset if x else -math.inf


_ONE_VOLT = 10 * math.log10(1000 / 50)  # in dBm, across 50 ohms
VOLTAGE: Units = {
    "V": decibels(20, _ONE_VOLT),
    "mV": decibels(20, _ONE_VOLT - 60),
    "dBV": scaled(offset=_ONE_VOLT),
}
POWER: Units = {
    "dBm": scaled(),
    "dB": scaled(),
    "dBW": scaled(offset=30),
    "kW": decibels(10, 60),
    "W": decibels(10, 30),
    "mW": decibels(10),
    "uW": decibels(10, -30),
    **VOLTAGE,
}
GAIN: Units = {"dB": scaled(), "W/W": decibels(10), "V/V": decibels(20)}
RATIO: Units = {"dB": scaled(), "linear": decibels(10)}
LEVEL: Units = {"dBr": scaled(), "dB": scaled(), "dBc": scaled()}
ANGLE: Units = {"degrees": scaled(), "radians": math.degrees}
FREQUENCY: Units = {"MHz": scaled(), "Hz": scaled(1e-6), "kHz": scaled(1e-3), "GHz": scaled(1e3)}
SHARE: Units = {
    "fraction": scaled(),
    "%": scaled(0.01),
    "ppm": scaled(1e-6),
    "log10": (10.0).__pow__,
}
_SYNONYMS = {
    "degrees": "deg degs degree",
    "radians": "rad rads radian",
    "%": "percent pct",
    "linear": "lin ratio",
    "fraction": "linear ratio",
    "W": "watt watts",
    "mW": "milliwatt milliwatts",
    "V": "volt volts vrms",
}


def words(text: str) -> list[str]:
    """A heading's words, without case and punctuation."""
    plain = unicodedata.normalize("NFKC", text.translate(_SPELLINGS)).casefold()
    return re.findall(r"[^\W_]+|[%‰]", plain)


@dataclass(frozen=True, eq=False)
class Quantity:
    """`key` is the heading that the manual gives, and `names` are all that mean it, less the unit.

    A heading without a unit is read in `default_unit`, with a warning unless that is `evident`.
    """

    key: str
    names: str
    units: Units
    evident: bool = False

    @cached_property
    def spellings(self) -> set[str]:
        return {"".join(words(name)) for name in self.names.split(",")}

    @property
    def default_unit(self) -> str:
        """The first of `units`, to which the others convert."""
        return next(iter(self.units))

    def unit(self, text: str) -> str | None:
        """The unit that `text` spells, if it is one of this quantity's."""
        return self._units.get("".join(words(text)))

    @cached_property
    def _units(self) -> dict[str, str]:
        return {
            "".join(words(spelling)): unit
            for unit in self.units
            for spelling in (unit, *_SYNONYMS.get(unit, "").split())
        }


class Column(NamedTuple):
    """`extra` is what else a heading says, as QPSK in "BER QPSK"."""

    place: int
    text: str
    quantity: Quantity | None = None
    unit: str | None = None
    extra: str = ""

    @property
    def key(self) -> str | None:
        """What the column holds, if its heading says that and no more."""
        return self.quantity.key if self.quantity and not self.extra else None

    @property
    def title(self) -> str:
        return repr(self.text) if self.text else f"column {self.place + 1}"


def read_heading(text: str, quantities: Sequence[Quantity], place: int = 0) -> Column:
    """What a heading such as "Pout (mW)", "phase_rad" or "Offset in kHz" means."""
    key = "".join(words(text))
    for quantity in quantities:
        for name in sorted(quantity.spellings):
            if key.startswith(name):
                rest = key.removeprefix(name)
                if not rest or rest in quantity.spellings:  # "Bit error rate (BER)"
                    return Column(place, text, quantity)
                unit = quantity.unit(rest) or quantity.unit(rest.removeprefix("in"))
            else:
                unit = quantity.unit(key.removesuffix(name)) if key.endswith(name) else None
            if unit:
                return Column(place, text, quantity, unit)
    parts = list(re.finditer(r"[^\W_]+|%", text[:100]))
    spans = [(a, b) for a in range(len(parts)) for b in range(min(a + 4, len(parts)), a, -1)]
    for first, last in spans:
        start, end = parts[first].start(), parts[last - 1].end()
        name = "".join(words(text[start:end]))
        for quantity in (q for q in quantities if name in q.spellings):
            extra = f"{text[:start]} {text[end:]}"
            unit = quantity.unit("%") if "%" in extra else None
            extra = re.sub(r"[(\[]?%[)\]]?", "", extra) if unit else extra
            return Column(place, text, quantity, unit, extra.strip(" _-:,.()[]") or text)
    return Column(place, text)


def has_unknown_unit(column: Column) -> bool:
    """Whether the heading is a known name, and then brackets that hold none of its units."""
    name = "".join(words(re.sub(_BRACKETED, "", column.text)))
    return bool(column.quantity and column.extra and name in column.quantity.spellings)


def split_at_spaces(text: str, quantities: Sequence[Quantity]) -> list[str]:
    """Headings between single spaces: a unit stays with its name, and a known name stays whole."""
    parts, found = re.findall(rf"[^\s(\[]+(?:{_BRACKETED})*", text), []
    while parts:
        trials = range(min(len(parts), 5), 1, -1)
        size = next((n for n in trials if _is_one(parts[:n], quantities)), 1)
        found.append(" ".join(parts[:size]))
        del parts[:size]
    return found


def _is_one(parts: list[str], quantities: Sequence[Quantity]) -> bool:
    """In "BER BER", the second word is a heading of its own."""
    whole, last = (read_heading(text, quantities) for text in (" ".join(parts), parts[-1]))
    first = read_heading(parts[0], quantities)
    if (
        quantities
        and len(parts) == 2
        and not first.quantity
        and split_unit(f"1 {parts[1]}")[0] == "1"
    ):
        return True  # an unknown name and its unit
    return bool(whole.key) and not (first.key and last.key and not whole.unit)
