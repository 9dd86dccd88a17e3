"""Config values as people type them: with a unit, such as "15 kHz", or as a range, "0:2:10"."""

import re
from datetime import time
from typing import Any

from sim.core.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SECONDS = {"s": 0, "ms": -3, "us": -6, "μs": -6, "ns": -9, "ps": -12}
_UNITS = {  # by the end of a key's name: an example, and each unit's power of ten
    "_hz": ("15 kHz", {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9}),
    "_ns": ("300 ns", {unit: power + 9 for unit, power in _SECONDS.items()}),
    "_seconds": ("30 s", _SECONDS),
    "_db": ("3 dB", {"db": 0}),
}


def _plain(text: str) -> str:
    return text.replace("−", "-").replace("–", "-").strip()


def in_own_unit(key: str, value: Any) -> Any:
    """`value` with any unit converted to the one that ends `key`. Lists convert item by item."""
    suffix = key[key.rfind("_") :]
    if suffix not in _UNITS:
        return value
    if isinstance(value, list):
        return [in_own_unit(key, item) for item in value]
    found = isinstance(value, str) and re.fullmatch(r"(.*?[\d.])\s*([^\W\d]+)", _plain(value))
    if not found:
        return value
    (example, powers), (number, unit) = _UNITS[suffix], found.groups()
    power = None if unit == "mHz" else powers.get(unit.casefold())
    if power == 0 and ":" in number:
        return number
    if power is None or not re.fullmatch(_NUMBER, number):
        raise InputError(f'{key} = {value!r}: use a number, or one with a unit like "{example}"')
    digits, _, exponent = number.lower().partition("e")
    return float(f"{digits}e{int(exponent or 0) + power}")  # exact, where a product would round


def as_fraction(value: Any) -> Any:
    """Text such as "3/4" as a number; anything else as it is."""
    found = isinstance(value, str) and re.fullmatch(rf"({_NUMBER}) */ *({_NUMBER})", _plain(value))
    return float(found[1]) / float(found[2]) if found and float(found[2]) else value


def colon_range(value: Any) -> dict[str, float] | None:
    """MATLAB's start:step:stop or start:stop. TOML takes some of those for a time of day."""
    text = value.isoformat() if isinstance(value, time) else value
    parts = [part.strip() for part in _plain(text).split(":")] if isinstance(text, str) else []
    if len(parts) not in (2, 3) or not all(re.fullmatch(_NUMBER, part) for part in parts):
        return None
    start, *step, stop = map(float, parts)
    return {"start": start, "stop": stop, "step": step[0] if step else 1.0}
