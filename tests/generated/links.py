"""A seeded generator of small valid configs. Add each new feature of the link here."""

import random
import warnings
from pathlib import Path

import sim
from sim.experiment.case import parse_case
from tests import user_parts, user_schemes
from tests.user_parts import stage

GRIDS = [
    {"preset": "802.11a"},
    {"preset": "802.11a", "notches": "5..12", "window": 4},
    {"fft_size": 32, "cyclic_prefix": 8, "tones": "-10..-1, 1..10", "spacing_hz": 312.5e3},
    {"fft_size": 48, "cyclic_prefix": 6, "tones": "-18..17", "spacing_hz": 120e3},
]
MODULATIONS = ["bpsk", "qpsk", "qpsk", "8psk", "16qam", "16qam", "64qam", "256qam"]
CODEBOOK = str(Path(__file__).with_name("codebook.csv"))
CURVE = str(Path(__file__).with_name("amplifier.csv"))
CAPTURED = {
    "sample_rate_hz": 40e6,
    "input_peak": 1,
    "output_peak": 1,
    "mean_power": 0.1,
    "band": [-0.25, 0.25],
    "delay_samples": 0,
    "nmse_db": -40,
    "branches": [
        {"kind": "envelope", "delay": 0, "shift": 0, "coefficients": [[1.1, 0], [-0.15, 0.05]]},
        {"kind": "envelope", "delay": 1, "shift": 0, "coefficients": [[0.05, 0.05]]},
    ],
}


def _modulated(r, **keys):
    return {"modulation": r.choice(MODULATIONS)} | keys


def _dft_spread(r):
    taps = {"shaping_taps": [-0.28, 1, -0.28]} if r.random() < 0.3 else {}
    return {"modulation": r.choice([*MODULATIONS, "pi/2-bpsk", "pi/2-bpsk"])} | taps


# Each entry gives the keys of one type.
SCHEMES = {
    "snc": lambda r: {"q": r.choice([2, 4, 8]), "m": 4, "codebook": r.choice(["C2", "C3"])},
    "golay": lambda r: {"q": r.choice([2, 4, 8]), "m": 3},
    "iterated": lambda r: {"block_length": 4, "nulls": [1]},
    "designed": lambda r: {"max_papr": 4},
    "shaped": lambda r: {"max_papr": 4},
    "uncoded": _modulated,
    "convolutional": lambda r: _modulated(r, repetition=r.choice([1, 2])),
    "clipped": lambda r: _modulated(r, clip_ratio_db=r.choice([2, 5])),
    "slm": _modulated,
    "pts": lambda r: _modulated(r, subblocks=3, phases=r.choice([2, 4])),
    "tone_reservation": _modulated,
    "dft_spread": _dft_spread,
    "python": lambda r: {"source": r.choice([user_schemes.SoftQpsk, user_schemes.BestOfFour])},
    "codebook": lambda r: {"file": CODEBOOK, "q": 4},
}
TAKE_FEC = [
    "uncoded",
    "clipped",
    "slm",
    "pts",
    "tone_reservation",
    "dft_spread",
    "shaped",
    "python",
]
TRAINING_CHANCE, MCS_CHANCE = 0.3, 0.15
CHANNELS = {
    "awgn": lambda r: {},
    "multipath": lambda r: {"powers_db": r.choice([[0], [0, -3, -6], [0, -4] + [-15] * 10])},
    "tdl": lambda r: r.choice([{"profile": "EPA"}, {"profile": "TDL-D", "delay_spread_ns": 40}]),
}
AMPLIFIERS = {
    "soft_limiter": lambda r: {},
    "rapp": lambda r: {"smoothness": r.choice([1, 3])},
    "saleh": lambda r: {},
    "table": lambda r: {"file": CURVE},
    "published": lambda r: {"model": r.choice(["GaN-28GHz", "R4-163314"])},
    "captured": lambda r: {"model": CAPTURED, "memory": r.random() < 0.7},
    "python": lambda r: {"source": user_parts.Limiter},
}
TRANSMITTER = {  # each with its chance
    "crest_reduction": (0.12, [{"clip_ratio_db": 2}, {"clip_ratio_db": -3, "weights": [[0, 8]]}]),
    "iq_imbalance": (0.06, [{"gain_db": 0.5, "phase_deg": 3}]),
    "phase_noise": (0.06, [{"points": [[1e3, -70], [1e5, -100], [1e7, -130]]}]),
}
STAGES = [
    stage(user_parts.Gain, "antenna", 2, gain=0.6 + 0.6j),
    stage(user_parts.Hiss, "transmitter", 2, power=0.01),
    stage(user_parts.Hiss, "receiver", 1, power=0.01),
]
OFFSETS = {
    "frequency_offset_tones": [0.002, -0.01, 0.03, -0.03, 0.15],
    "timing_offset_samples": [0.5, 2, 3.3, -2, 19],
    "clock_offset_ppm": [20, -200],
    "dc_offset_db": [-30, -5],
}


def _typed(r, makers, kind=None):
    kind = kind or r.choice(list(makers))
    return {"type": kind} | makers[kind](r)


def scheme(r, kind=None):
    table = _typed(r, SCHEMES, kind)
    if table["type"] in TAKE_FEC and r.random() < 0.65:
        code = {"type": r.choice(["ldpc", "polar", "convolutional"])}
        code["rate"] = r.choice([0.25, 0.5, 0.5, 0.75])
        table["fec"] = code | ({"symbols": 1} if r.random() < 0.2 else {})
    return table


def _interferer(r):
    table = {"type": r.choice(["ofdm", "noise", "tone"]), "power_db": r.choice([-25, -10, 0, 10])}
    table |= {"tones": r.choice(["6..11", "3", "-15..15"]), "known": r.random() < 0.8}
    return table | ({"offset_tones": r.choice([0, 0.25])} if r.random() < 0.3 else {})


def _draw(r, kind):
    tables = {"grid": r.choice(GRIDS), "scheme": [scheme(r, kind)], "channel": _typed(r, CHANNELS)}
    tables["frame"] = {"symbols": r.choice([1, 2, 4, 6]), "preamble": r.random() < 0.2}
    tables["receiver"] = {"estimator": r.choice(["known", "ls", "lmmse"])}
    tables["receiver"]["antennas"] = r.choice([1, 1, 2])
    if tables["channel"]["type"] != "awgn" and r.random() < 0.35:
        tables["channel"]["doppler_hz"] = r.choice([30, 300, 3000])
    for key, values in OFFSETS.items():
        if r.random() < (0.45 if key == "frequency_offset_tones" else 0.2):
            tables["channel"][key] = r.choice(values)
    if r.random() < 0.35:
        tables["amplifier"] = _typed(r, AMPLIFIERS) | {"input_backoff_db": r.choice([2, 6, 12])}
    if r.random() < 0.35:
        tables["interferer"] = _interferer(r)
    if r.random() < 0.08:
        tables["stage"] = [r.choice(STAGES)]
    for name, (chance, choices) in TRANSMITTER.items():
        if r.random() < chance:
            tables[name] = r.choice(choices)
    if "amplifier" in tables and r.random() < 0.3:
        learned = {"type": "polynomial", "memory_samples": 1, "degree": 2}
        tables["predistorter"] = r.choice([{"type": "inverse"}] * 3 + [learned])
    if r.random() < 0.1:
        tables["scheme"][0]["guard_tones"] = r.choice(["-10..-9", "-1, 1, 4"])
    if r.random() < TRAINING_CHANCE:
        count = r.choice([1, 2, 2, 3])
        tables["frame"]["training_at"] = r.sample(range(tables["frame"]["symbols"] + count), count)
    if (own := tables["scheme"][0])["type"] in TAKE_FEC[:-1] and r.random() < MCS_CHANCE:
        kept = {key: own[key] for key in own if key not in ("fec", "modulation")}
        tables["scheme"] = [kept | {"mcs": r.choice([0, 5, 12, 20])}]
    return tables


def config(seed, cache=None):
    """The seeds take the schemes in turn, and plain OFDM twice."""
    r, kinds = random.Random(seed), [*SCHEMES, "uncoded"]
    for _ in range(100):
        tables = _draw(r, kinds[seed % len(kinds)])
        try:
            with warnings.catch_warnings(action="ignore", category=sim.SimWarning):
                parse_case(tables, cache=cache)
        except sim.InputError:
            continue
        return tables
    raise AssertionError(f"no valid config for seed {seed}")
