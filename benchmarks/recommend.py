"""`recommend` against an exhaustive search, and its time on the example."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import sim
from benchmarks.common import measured_command, table
from sim.experiment.config import load_experiment

STUDY = Path(__file__).parents[1] / "configs/study.toml"
RAPP, INVERSE = {"type": "rapp", "smoothness": 3}, {"type": "inverse"}
NOTCHED = {"fft_size": 64, "cyclic_prefix": 16, "tones": "-26..-5, 5..26", "spacing_hz": 312.5e3}
# A lax target keeps some hundred searches within half an hour.
USUAL = {"frontier": {"target_bler": 0.1, "block_errors": 400}, "spectrum": {"symbols": 2000}}
POLAR, LDPC = {"type": "polar", "list_size": 16}, {"type": "ldpc", "iterations": 50}
CONVOLUTIONAL = {"type": "convolutional"}
SHAPED = tuple({"type": "shaped", "max_papr": limit} for limit in (1.5, 2, 3))
RIVALS = {"type": "slm"}, {"type": "tone_reservation"}, *SHAPED


class Setting(NamedTuple):
    """A study, and the lists whose every combination the exhaustive search simulates."""

    study: dict[str, Any]
    bits: int
    modulations: list[str]
    codes: list[dict[str, Any]]
    windows: list[int]
    guards: list[str | None]
    rivals: tuple[dict[str, Any], ...] = ()
    """Beside OFDM and DFT-spread OFDM."""


def _beside(gaps: list[tuple[int, int]], counts: tuple[int, ...]) -> str | None:
    """So many tones on either side of each gap."""
    sides = zip(gaps, counts, strict=True)
    ranges = [f"{a - n}..{a - 1}, {b + 1}..{b + n}" for (a, b), n in sides if n]
    return ", ".join(ranges) or None


GAPS = [(-20, -16), (-2, 2), (13, 16)]
SETTINGS = {
    "Fading": Setting(
        {
            "grid": NOTCHED,
            "amplifier": RAPP,
            "predistorter": INVERSE,
            "limits": {"min_notch_depth_db": 28, "min_aclr_db": 30},
            "channel": {"type": "multipath", "powers_db": [0, -2, -4, -6, -8, -10]},
            "frontier": {"target_bler": 0.1, "block_errors": 1500},
        },
        44,
        ["qpsk"],
        [POLAR, CONVOLUTIONAL],
        [11, 13, 16],
        [_beside([(-4, 4)], (count,)) for count in (0, 1, 3)],
    ),
    "A measured amplifier": Setting(
        {
            "grid": NOTCHED,
            "amplifier": {"type": "published", "model": "R4-163314"},
            "limits": {"min_notch_depth_db": 25, "min_aclr_db": 30},
        },
        80,
        ["qpsk", "8psk", "16qam"],
        [POLAR, CONVOLUTIONAL],
        [16],
        [_beside([(-4, 4)], (count,)) for count in (0, 1, 3)],
        RIVALS,
    ),
    "Three notches": Setting(
        {
            "grid": NOTCHED | {"tones": "-30..29", "notches": "-20..-16, -2..2, 13..16"},
            "amplifier": RAPP,
            "predistorter": INVERSE,
            "limits": {
                "bands": [
                    {"tones": f"{a}..{b}", "min_depth_db": depth}
                    for (a, b), depth in zip(GAPS, (20, 26, 15), strict=True)
                ]
            },
        },
        24,
        ["qpsk"],
        [POLAR, CONVOLUTIONAL],
        [16],
        [_beside(GAPS, counts) for counts in product((1, 2, 3), (2, 3, 4), (1, 2))],
    ),
    "An unbroken band": Setting(
        {
            "grid": NOTCHED | {"tones": "-24..23"},
            "amplifier": RAPP,
            "limits": {"min_aclr_db": 33},
        },
        30,
        ["qpsk"],
        [POLAR, CONVOLUTIONAL],
        [16],
        [None, "-24..-23, 22..23", "-24..-20, 19..23", "-24..-16, 15..23", "-24..-13, 12..23"],
        RIVALS,
    ),
    "1,200 tones": Setting(
        {
            "grid": {"preset": "LTE-DL-20"},
            "amplifier": RAPP,
            "predistorter": INVERSE,
            "limits": {"min_aclr_db": 30},
            "frontier": {"target_bler": 0.1, "block_errors": 100},
            "spectrum": {"symbols": 500},
        },
        1200,
        ["qpsk"],
        [LDPC],
        [144],
        [None, "-600..-541, 541..600"],
        SHAPED[1:],
    ),
}


def _waveforms(setting: Setting) -> Iterator[dict[str, Any]]:
    for kind, modulation in product(("uncoded", "dft_spread"), setting.modulations):
        yield {"type": kind, "modulation": modulation}
    yield {"type": "dft_spread", "modulation": "pi/2-bpsk", "shaping_taps": [-0.28, 1, -0.28]}
    yield from setting.rivals


def _candidates(setting: Setting, study: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Every combination that can be built."""
    lists = _waveforms(setting), setting.codes, setting.guards, (None, {})
    for number, (waveform, code, guards, reduction) in enumerate(product(*lists)):
        scheme = waveform | {"name": str(number), "guard_tones": guards}
        scheme |= {"fec": code | {"bits": setting.bits}, "crest_reduction": reduction}
        try:
            load_experiment(study | {"scheme": [scheme]})
        except sim.InputError:
            continue
        yield scheme


def _needs(study: dict[str, Any], schemes: list[dict[str, Any]]) -> dict[str, float]:
    rows = sim.run(study | {"scheme": schemes}).tables.get("frontier", [])
    return {row["scheme"]: row["saturated_snr_db"] or inf for row in rows}


def _compared(name: str, setting: Setting) -> list[Any]:
    """The best of many noisy figures is too low, so both winners are measured again."""
    study, found = USUAL | setting.study, []
    ours = sim.recommend(study, setting.bits)
    for window in setting.windows:
        windowed = study | {"grid": study["grid"] | {"window": window}}
        schemes = list(_candidates(setting, windowed))
        for first in range(0, len(schemes), 64):
            needs = _needs(windowed, some := schemes[first : first + 64])
            found += [(needs.get(each["name"], inf), windowed, each) for each in some]
    _, windowed, scheme = min(found, key=lambda each: each[0])
    errors = 4 * study["frontier"]["block_errors"]
    again = {"seed": 7, "frontier": study["frontier"] | {"block_errors": errors}}
    (theirs,) = _needs(windowed | again, [scheme]).values()
    more = {"seed": 7, "ber.min_block_errors": errors, "ber.max_symbols": 40 * errors}
    needed = sim.run(ours.config, settings=more).schemes[0]["saturated_snr_db"]
    figures = (f"{value:z.2f}" for value in (needed, theirs, needed - theirs))
    return [name, len(found), ours.summary["scheme"], *figures]


def recommend_loss() -> None:
    """SNCSIM_SETTING picks one setting by the start of its name."""
    wanted = os.environ.get("SNCSIM_SETTING", "")
    headings = ["Setting", "Candidates", "`recommend` builds", "It needs", "Exhaustive", "Loss"]
    with warnings.catch_warnings(action="ignore", category=sim.SimWarning):
        rows = [_compared(name, each) for name, each in SETTINGS.items() if name.startswith(wanted)]
    table("Saturated power over noise, in dB", headings, rows)


def recommend_time() -> None:
    def row(*words: str) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            first, again = (measured_command(folder, "recommend", STUDY, *words)[1] for _ in "12")
        return [" ".join(words) or "The whole frontier", f"{first:.0f}", f"{again:.0f}"]

    asked = ["--bits", "132"], ["--bits", "27"], []
    table("`recommend` on the example", ["Options", "Seconds", "Again"], (row(*w) for w in asked))
