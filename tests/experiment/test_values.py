"""Config values as people type them."""

import warnings
from contextlib import suppress

import pytest

import sim
from sim.experiment.config import load_experiment
from sim.experiment.config_file import parse_setting
from sim.experiment.sections import SECTIONS
from sim.experiment.tasks import scheme_tasks
from sim.link.plugins.stage import StageSettings
from sim.link.schemes import SCHEMES
from tests import handset
from tests.configs import GRID, config
from tests.generated.links import CAPTURED
from tests.user_parts import Idle, Limiter
from tests.user_schemes import Qpsk

TDL = {"type": "tdl", "profile": "TDL-A", "delay_spread_ns": 100}
BASE = config(grid=GRID | {"spacing_hz": 1e3}, channel=TDL, ber={"ebn0_db": 1})


def resolved(setting):
    key, value = parse_setting(setting)
    section, leaf = key.split(".")
    return load_experiment(BASE, {key: value}).as_config()[section][leaf]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ('ber.ebn0_db="0:2:10"', [0, 2, 4, 6, 8, 10]),
        ("ber.ebn0_db=−1 : 0.5 : 0.2 dB", [-1, -0.5, 0]),
        ("ber.ebn0_db=3:5", [3, 4, 5]),
        ("ber.ebn0_db=10:10:30", [10, 20, 30]),  # a time of day to TOML
        ("ber.ebn0_db=3 dB", [3]),
        ('grid.spacing_hz="15 kHz"', 15e3),
        ("grid.spacing_hz=0.3125MHZ", 312_500),
        ("channel.delay_spread_ns=0.3 µs", 300),
        ("channel.delay_spread_ns=50e-9 s", 50),
        ("ber.max_seconds=1500 ms", 1.5),
    ],
)
def test_units_and_ranges(setting, expected):
    assert resolved(setting) == expected


def test_units_inside_a_list_and_a_range_in_a_sweep():
    notched = load_experiment(BASE, {"grid.notches_hz": [["2 kHz", "4 kHz"]]})
    assert notched.as_config()["grid"]["tones"] == "-10..-1, 1, 5..10"
    swept = load_experiment(BASE | {"sweep": {"key": "seed", "values": "1:2:5"}})
    assert swept.sweeps[0].values == [1, 3, 5]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("grid.cyclic_prefix=[10, 9]", r"= \[10, 9\]: use a whole number, not a list of several$"),
        ("grid.spacing_hz=1e-310", "spacing_hz = 1e-310: it must be greater than or equal to"),
        ("grid.spacing_hz=15 ns", 'with a unit like "15 kHz"'),
        ("grid.spacing_hz=15,000 Hz", "use a number"),
        ("ber.ebn0_db=0,2,4", r"a list like \[0, 2, 4\]"),
        ("ber.ebn0_db=0:10:0:1", "a range like"),
    ],
)
def test_a_value_that_cannot_be_meant_gets_a_plain_message(setting, message):
    with pytest.raises(sim.InputError, match=message):
        resolved(setting)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ([1, 2], r"^\[sweep\]: write one table under"),
        ({"key": "channel.powers_db", "values": [[0, -3]]}, r"^[^;]*a sweep takes single values"),
    ],
)
def test_a_list_under_sweep(sweep, message):
    with pytest.raises(sim.InputError, match=message):
        load_experiment(BASE | {"sweep": sweep})


@pytest.mark.parametrize(("spread", "unit"), [(50e-9, "seconds"), (0.3, "microseconds")])
def test_a_delay_spread_in_another_unit_warns(spread, unit):
    with pytest.warns(sim.SimWarning, match=f"looks like {unit}"):
        load_experiment(BASE, {"channel.delay_spread_ns": spread})


WORKING = {
    "snc": {"q": 2, "m": 4},
    "golay": {"q": 2, "m": 3},
    "iterated": {"block_length": 2, "nulls": [1]},
    "designed": {"max_papr": 2},
    "shaped": {"max_papr": 3, "channel_bits": 8},
    "python": {"source": Qpsk},
    "stage": {"source": Idle, "at": "antenna"},
    "code": {"code": sim.GolayCode(2, 2).shifted(5)},
    "codebook": {"file": "book.txt"},
    "multipath": {"powers_db": [0]},
    "tdl": TDL,
    "table": {"points": [[0, 0, 0], [1, 1, 0]]},
    "amplifier": {"input_backoff_db": 3},
    "interferer": {"tones": "0"},
    "published": {"model": "GaN-2GHz"},
    "captured": {"model": CAPTURED | {"sample_rate_hz": 1e6}},
    "predistorter": {"type": "polynomial"},
    "phase_noise": {"model": "TR 38.803", "carrier_hz": 3e10},
    "limits": {"min_aclr_db": 9},
    "frontier": {"min_aclr_db": 9},
    "ber": {"ebn0_db": 1},
    "grid": BASE["grid"],
}
ODD = [1e-310, 1e308, -1, 0, 10**30, "x", [], [1e308], [[1e308, -1e308]], {"a": 1}, True]


def sections():
    for name, models in (SECTIONS | {"scheme": SCHEMES, "stage": StageSettings}).items():
        for kind, model in models.items() if isinstance(models, dict) else [(None, models)]:
            table = WORKING.get(name, {}) | WORKING.get(kind, {}) | ({"type": kind} if kind else {})
            table |= {"source": Limiter} if (name, kind) == ("amplifier", "python") else {}
            yield pytest.param(name, table, model, id=kind or name)


@pytest.mark.parametrize(("name", "table", "model"), list(sections()))
def test_no_odd_value_of_any_key_crashes_the_checks(name, table, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.txt").write_text("++\n+-\n")

    def check(table):
        tables = BASE | {"spectrum": {}, name: [table] if name in ("scheme", "stage") else table}
        tables |= {"amplifier": {"type": "rapp"}} if name == "frontier" else {}
        if name == "predistorter":
            tables["amplifier"] = {"type": "rapp", "input_backoff_db": 3}
        if name == "mpr_map":
            tables = handset.config({"type": "ofdm"}, mpr_map=table)
        case = load_experiment(tables).cases[0][1]
        return list(scheme_tasks(case, case.schemes[0]))

    with warnings.catch_warnings(action="error"):  # such as NumPy's, of an overflow
        warnings.simplefilter("ignore", sim.SimWarning)
        assert check(table)
        for key in model.model_fields:
            for value in ODD:
                with suppress(sim.InputError):
                    check(table | {key: value})
