"""Config keys in words, for titles and headings."""

from typing import Any

from sim.measure.handset.limits import IN_BAND, MASK, RIPPLE
from sim.measure.limits import EVM

_LIMITS = {
    "aclr_db": "ACLR",
    "notch_depth_db": "notch depth",
    "worst_notch_depth_db": "notch depth",
    "mask_margin_db": "emission mask",
    MASK: "emission mask",
    IN_BAND: "in-band emission",
    EVM: "EVM",
    RIPPLE: "equaliser ripple",
}
_UNITS = {"db": "dB", "hz": "Hz", "ns": "ns", "tones": "tones", "samples": "samples", "ppm": "ppm"}
_WORDS = {"backoff": "back-off", "papr": "PAPR", "fft": "FFT", "dc": "DC", "doppler": "Doppler"}
_WHOLE = {
    "fec.rate": "code rate",
    "fec.type": "FEC",
    "fec.bits": "payload bits",
    "max_papr": "PAPR limit",
    "frame.symbols": "symbols per frame",
}
_VAGUE = ("type", "power_db", "tones", "oversampling", "symbols", "file")


def _name_and_unit(key: str) -> tuple[str, str]:
    *path, leaf = key.split(".")
    if path[-1:] == ["options"] or len(leaf) == 1:  # a user's own name, or a symbol such as m
        return leaf, ""
    leaf = leaf.lower()
    if whole := next((text for end, text in _WHOLE.items() if key.lower().endswith(end)), None):
        return whole, ""
    words = [*(path[:1] if leaf in _VAGUE else []), *leaf.split("_")]
    unit = _UNITS[words.pop()] if "_" in leaf and words[-1] in _UNITS else ""
    return " ".join(_WORDS.get(word, word) for word in words), unit


def capitalised(text: str) -> str:
    """A symbol such as m keeps its case."""
    return text[0].upper() + text[1:] if len(text.partition(" ")[0]) > 2 else text


def key_label(key: str) -> str:
    """
    >>> key_label("amplifier.output_backoff_db"), key_label("scheme.m")
    ('Output back-off (dB)', 'm')
    """
    name, unit = _name_and_unit(key)
    return f"{capitalised(name)} ({unit})" if unit else capitalised(name)


def key_setting(key: str, value: Any) -> str:
    """
    >>> key_setting("channel.delay_spread_ns", 300), key_setting("scheme.fec.rate", 0.5)
    ('delay spread = 300 ns', 'code rate = 0.5')
    """
    name, unit = _name_and_unit(key)
    if unit and not isinstance(value, str):
        return f"{name} = {value} {unit}"
    return f"{name} = {value}"


def limit_label(name: str) -> str:
    """A limit in a legend. One of `bands` is named after its own tones or hertz."""
    return _LIMITS.get(name, "protected band")
