"""The waveforms and error-correcting codes that could carry some number of bits."""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, factorial, log2
from typing import Any, NamedTuple

import numpy as np

from sim.advice.code_rates import MOST_CODE_RATE
from sim.codes.design.offer import Constraints
from sim.codes.design.placements import snc_candidates
from sim.codes.design.search import Goal, pareto_front
from sim.codes.groups import DesignedCode, Group
from sim.core.errors import InputError
from sim.experiment.sections import parse_section
from sim.link.modulation.constellations import BITS_PER_TONE
from sim.link.schemes import SCHEMES
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.shaped.plans import MAX_TONES, Request
from sim.link.schemes.shaped.search import find_plan

FAMILIES = {  # the simplest transmitter first
    "ofdm": "OFDM",
    "dft_spread": "DFT-spread",
    "snc": "SNC code",
    "designed": "Golay words",
    "clipped": "clipped",
    "tone_reservation": "tone reservation",
    "slm": "SLM",
    "pts": "PTS",
    "shaped": "shaped",
}
OWN = "own"
"""The family of the config's own schemes."""
_MODULATIONS = {
    "qpsk": "QPSK",
    "8psk": "8-PSK",
    "16qam": "16-QAM",
    "64qam": "64-QAM",
    "256qam": "256-QAM",
}
_LOWER = {"8psk": "qpsk", "16qam": "qpsk", "64qam": "16qam", "256qam": "64qam"}
_CROWDED_RATE = 0.55  # under it, a code has room enough, and more points only lose
_MOST_HALF_PI_RATE = 0.8
_NR_SHAPING = [-0.28, 1, -0.28]
_CLIP_RATIOS_DB, _CLIP_ITERATIONS = (0.0, 3.0), 8
# Limits on the shaped waveform's PAPR, each with the largest share of OFDM's bits that it can hold.
_SHAPED_SHARES = {"qpsk": {1.5: 0.65, 2.0: 0.82, 3.0: 0.97}, "16qam": {2.0: 0.8, 3.0: 0.95}}

_LIST_SIZE, _LDPC_ITERATIONS = 16, 50
_LEAST_PAYLOAD = 8  # of any code
_PAYLOADS = {"convolutional": range(1, 201), "polar": range(700), "ldpc": range(150, 2**31)}

MOST_CODE_BITS = 160
"""No code of the library with a useful distance carries more."""
_CODE_PAPR, _CODE_DECODE_SECONDS = 6.0, 3e-3
_TONES_PER_SQUARED_DISTANCE = 4.5  # a code with less distance needs more energy than a polar code
_CODES_TRIED = 2
_BACKOFF_EXPONENT = 0.4  # roughly how a code's back-off grows with its PAPR bound


class Waveform(NamedTuple):
    family: str
    name: str
    settings: SchemeSettings
    """With no guard tones and no `fec` of ours."""
    modulation: str | None = None
    """The constellation whose needed SNR predicts its own, if it takes FEC."""

    @classmethod
    def of(cls, family: str, name: str, like: str | None, **keys: Any) -> "Waveform":
        return cls(family, name, parse_section(SCHEMES, {"name": name} | keys), like)

    @property
    def is_movable(self) -> bool:
        """Whether it works on other tones without a new search, which takes seconds."""
        return self.settings.type not in ("designed", "shaped")


def modulations(bits: int, tones: int) -> list[str]:
    def rate(name: str) -> float:
        return bits / (tones * BITS_PER_TONE[name])

    return [
        name
        for name in _MODULATIONS
        if rate(name) <= MOST_CODE_RATE and (name == "qpsk" or rate(_LOWER[name]) > _CROWDED_RATE)
    ]


def plain(family: str, modulation: str) -> Waveform:
    """OFDM or DFT-spread OFDM."""
    name, kind = f"{FAMILIES[family]} {_MODULATIONS[modulation]}", family.replace("ofdm", "uncoded")
    return Waveform.of(family, name, modulation, type=kind, modulation=modulation)


def half_pi(bits: int, tones: int) -> Iterator[Waveform]:
    if bits <= _MOST_HALF_PI_RATE * tones:
        keys = {"type": "dft_spread", "modulation": "pi/2-bpsk", "shaping_taps": _NR_SHAPING}
        yield Waveform.of("dft_spread", "DFT-spread π/2-BPSK", "qpsk", **keys)


def ofdm_variants(modulation: str) -> Iterator[Waveform]:
    """OFDM with each of the usual ways to lower its PAPR."""
    keys, points = {"modulation": modulation}, _MODULATIONS[modulation]
    for ratio in _CLIP_RATIOS_DB:
        own = {"type": "clipped", "clip_ratio_db": ratio, "iterations": _CLIP_ITERATIONS}
        yield Waveform.of(
            "clipped", f"OFDM {points}, clipped at {ratio:g} dB", modulation, **keys, **own
        )
    for family in ("tone_reservation", "slm", "pts"):
        name = f"OFDM {points} with {FAMILIES[family]}"
        yield Waveform.of(family, name, modulation, type=family, **keys)


def shaped(bits: int, tones: tuple[int, ...]) -> Iterator[Waveform]:
    """At each PAPR limit that may leave the code a useful rate."""
    if len(tones) > MAX_TONES:
        return
    for modulation, shares in _SHAPED_SHARES.items():
        rate = bits / (len(tones) * BITS_PER_TONE[modulation])
        if modulation != "qpsk" and 2 * rate < _CROWDED_RATE:
            continue
        for limit in (limit for limit, share in shares.items() if rate < MOST_CODE_RATE * share):
            plan = find_plan(Request(tones, limit, modulation, None), quick=True)
            keys = {"max_papr": limit, "modulation": modulation, "plan": plan.model_dump()}
            name = f"shaped {_MODULATIONS[modulation]} (PAPR ≤ {limit:g})"
            yield Waveform.of("shaped", name, modulation, type="shaped", **keys)


def fec_choices(bits: int, coded_bits: int, frame_symbols: int) -> list[FecSettings]:
    """For `bits` in each symbol. A codeword spans as much of a frame as its code can take."""
    spans = [n for n in range(frame_symbols, 0, -1) if frame_symbols % n == 0]
    options = {"polar": {"list_size": _LIST_SIZE}, "ldpc": {"iterations": _LDPC_ITERATIONS}}
    found = {}
    for kind in _PAYLOADS:
        for span in spans:
            keys = {
                "type": kind,
                "bits": max(bits * span, _LEAST_PAYLOAD),
                "symbols": span,
            } | options.get(kind, {})
            if fits(fec := FecSettings.model_validate(keys), coded_bits, frame_symbols):
                found[kind] = fec
                break
    usual = [fec for kind, fec in found.items() if fec.bits in _PAYLOADS[kind]]
    return usual or list(found.values())[-1:]


def fits(fec: FecSettings, coded_bits: int, frame_symbols: int) -> bool:
    try:
        fec.code(coded_bits, frame_symbols)
    except InputError:
        return False
    return True


@lru_cache(maxsize=16)
def codes_on(tones: tuple[int, ...]) -> list[DesignedCode]:
    """The codes of the design search, and every SNC code, that have a useful distance."""
    mask, distance = np.array(tones), (len(tones) / _TONES_PER_SQUARED_DISTANCE) ** 0.5
    goal = Goal(max_papr=_CODE_PAPR, max_decode_seconds=_CODE_DECODE_SECONDS)
    front = pareto_front(mask, goal, distance)[0] or pareto_front(mask, goal, distance / 2)[0]
    snc = snc_candidates(mask, Constraints(goal.q, _CODE_PAPR, 0, _CODE_DECODE_SECONDS))
    every = [DesignedCode(each.design()) for each in (*front, *snc)]
    useful = (
        c for c in every if len(c.tones) <= _TONES_PER_SQUARED_DISTANCE * 4 * c.min_distance**2
    )
    return list({code.construction: code for code in useful}.values())


def _rough_need(code: DesignedCode) -> tuple[float, int]:
    """The energy that gives it a fixed distance, times its back-off. More tones spread a fade."""
    energy = len(code.tones) / code.min_distance**2
    return round(energy * code.papr_bound**_BACKOFF_EXPONENT, 1), -len(code.tones)


def is_snc(code: DesignedCode) -> bool:
    return code.design[0]["type"] == "snc"


def best_codes(tones: tuple[int, ...], bits: int) -> Iterator[Waveform]:
    """The most promising of those with at least `bits`, and the paper's most promising."""
    ranked = sorted((code for code in codes_on(tones) if code.bits >= bits), key=_rough_need)
    for code in [code for code in ranked if is_snc(code)][:1]:
        keys = {key: value for key, value in code.design[0].items() if key != "first_tone"}
        yield Waveform.of("snc", code.construction, None, **keys)
    for code in [code for code in ranked if not is_snc(code)][:_CODES_TRIED]:
        design = _with_fewer_paths(code, bits)
        built = DesignedCode(design)
        name = f"{code.construction} ({built.bits} bits)"
        keys = {"max_papr": ceil(100 * built.papr_bound) / 100, "design": design}
        yield Waveform.of("designed", name, None, type="designed", **keys)


def _with_fewer_paths(code: DesignedCode, bits: int) -> list[Group]:
    """Bits that are not needed go from the Golay groups' permutations, which saves errors."""
    design = [dict(group) for group in code.design]
    spare = {
        place: int(log2(group.get("paths") or max(factorial(group["m"]) // 2, 1)))
        for place, group in enumerate(design)
        if group["type"] == "golay"
    }
    for _ in range(min(code.bits - bits, sum(spare.values()))):
        place = max(spare, key=spare.__getitem__)
        spare[place] -= 1
        design[place]["paths"] = 2 ** spare[place]
    return design


def natural_sizes(tones: tuple[int, ...]) -> list[int]:
    """The bits of the paper's best code, and of the two other codes that need the least."""
    ranked = sorted(codes_on(tones), key=_rough_need)
    snc, others = ([c.bits for c in ranked if is_snc(c) == wanted] for wanted in (True, False))
    return snc[:1] + others[:_CODES_TRIED]
