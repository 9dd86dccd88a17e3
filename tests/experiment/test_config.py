import json
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import sim
from sim.experiment.config import load_experiment
from sim.experiment.schema import config_schema
from tests import configs, inputs
from tests.configs import QPSK, SNC, config, points
from tests.user_schemes import Qpsk, own

ROOT = Path(__file__).parents[2]
SLOW_EXAMPLES = "frontier", "shaped", "study", "transmitter"
EXAMPLES = sorted((ROOT / "configs").glob("*.toml"))
TDL = {"type": "tdl", "profile": "TDL-A", "delay_spread_ns": 100}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (config(bre={}), "unknown key or section bre: did you mean ber"),
        (
            config(grid={"fft_sze": 64}),
            r"\[grid\]: unknown key fft_sze = 64: did you mean fft_size",
        ),
        (config(grid={"fft_size": "64"}), "fft_size = '64': use a whole number"),
        (config(grid={"fft_size": 16, "tones": "1..8"}), "fft_size = 16.*at least 17"),
        (config(grid={}), "no tones"),
        (config(grid={"tones": "1..4", "preset": "802.11a"}), "keep one"),
        (config(SNC | {"q": 3}), "scheme 'SNC': q = 3.*use 2 or 4"),
        (config(SNC | {"m": 5}), "needs 36 tones.*allows only 20"),
        (config(SNC | {"nulls": 0}), "no shift of it avoids the holes"),
        (config(SNC | {"modulation": "qpsk"}), "unknown key modulation"),
        (config({"type": "snc", "q": 4}), "m is missing"),
        (config({"type": "scn"}), "type = 'scn'.*use one of snc"),
        (config(QPSK | {"modulation": "32qam"}), "modulation = '32qam'.*use one of bpsk"),
        (config(QPSK, QPSK), "name = 'QPSK' is a duplicate"),
        (config(QPSK | {"name": "a\nb"}), "line break"),
        (config(seed=True), "seed = True"),
        (config(scheme=QPSK), r"its own \[\[scheme\]\]"),
        (config(papr={"symbols": 1.5}), "symbols = 1.5: use a whole number"),
        (config(ber={"ebn0_db": [float("nan")]}), "ebn0_db = nan"),
        (config(ber={"ebn0_db": {"start": 3, "stop": 1}}), "start must not exceed stop"),
        (config(ber={"ebn0_db": {"start": 0, "stop": 1, "step": 0}}), "step = 0"),
        (config(channel=TDL), "needs the tone spacing"),
        (config(channel=TDL | {"profile": "EPA"}), "delay_spread_ns = 100: remove it"),
        (config(amplifier={"type": "rapp"}), "exactly one of input_backoff_db"),
        (config(sweep={"key": "scheme.m", "values": [4]}), "no scheme here has the key m"),
        (config(SNC, sweep={"key": "scheme.q", "values": [2, 5]}), "with scheme.q = 5"),
        (config(), "nothing to measure"),
        # Limits, each refused before anything is allocated.
        (config(grid={"fft_size": 2**40}), "fft_size.*65536"),
        (config(papr={"oversampling": 10**9}), "oversampling.*64"),
        (
            config(grid={"fft_size": 65536, "tones": "1..9"}, papr={"oversampling": 64}),
            "use 8 or less",
        ),
        (config(SNC | {"m": 10**6}), "m = 1000000.*3 to 15"),
        (config(SNC | {"q": 10**12}), "q = .*2 to 64"),
        (config({"type": "iterated", "block_length": 2**22, "nulls": [1] * 40}), "size = "),
        (config(ber={"ebn0_db": {"start": 0, "stop": 1, "step": 1e-12}}), "limit is 1000"),
        (
            config(ber={"ebn0_db": range(99)}, sweep={"key": "seed", "values": range(999)}),
            "limit of 20000",
        ),
        (
            config(SNC | {"m": 12}, grid={}, ber={"ebn0_db": 4}),
            "too large to decode.*PAPR runs still",
        ),
    ],
)
def test_bad_input_names_the_key_and_the_fix(tmp_path, tables, message):
    with pytest.raises(sim.InputError, match=message):
        sim.run(tables, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_code_too_large_to_decode_still_gives_its_papr():
    found = configs.run(SNC | {"m": 12}, grid={}, papr={"symbols": 64})
    assert found.schemes[0]["decodable"] is False
    assert 3 < found.schemes[0]["papr_max_db"] <= 10 * np.log10(4)


CLEAN = """[grid]
tones = "-5..5"
spacing_hz = 15000
[[scheme]]
name = "Bü − 1"
type = "uncoded"
modulation = "16qam"
[channel]
type = "tdl"
profile = "TDL-A"
delay_spread_ns = 100
[ber]
ebn0_db = [-2, 0]
max_symbols = 1000000
include_prefix_energy = true
"""


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("-5", "−5")
        .replace("[-2", "[−2")
        .replace("x_symbols =", "x_symbols\u00a0=")
        .encode(),
        CLEAN.replace("16qam", "16-QAM")
        .replace("TDL-A", "tdl_a")
        .replace('"tdl"', '"TDL"')
        .encode(),
        CLEAN.replace("1000000", "1e6")
        .replace("[ber]\nebn0_db", "[BER]\nEbN0_dB")
        .replace("true", "True")
        .encode(),
    ],
)
def test_configs_as_people_save_them(tmp_path, content):
    (tmp_path / "c.toml").write_bytes(content)
    assert (
        load_experiment(tmp_path / "c.toml").as_config()
        == load_experiment(tomllib.loads(CLEAN)).as_config()
    )


@pytest.mark.parametrize(
    ("line", "fix"),
    [("seed = 1,5", "decimals with a point"), ("My run", "with #"), ("a = “b”", "straight quotes")],
)
def test_a_syntax_error_names_the_line(tmp_path, line, fix):
    (tmp_path / "c.toml").write_text(f"\n{line}\n", "utf-8")
    with pytest.raises(sim.InputError, match=f"line 2.*{fix}"):
        load_experiment(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"seed": 1\n"grid": {}\n}', "line 3.*correct the JSON"),
        ("{\n“seed”: 1\n}", "line 2.*straight quotes"),
        ('{"format_version": 1, "config": 5}', "neither a config nor"),
    ],
)
def test_a_mistake_in_json_gets_no_advice_on_toml(tmp_path, text, message):
    (tmp_path / "c.json").write_text(text, "utf-8")
    with pytest.raises(sim.InputError, match=message):
        load_experiment(tmp_path / "c.json")


def test_paths_start_from_the_config(tmp_path):
    (tmp_path / "mask.csv").write_text("1,1,0,1")
    path = configs.write_config(tmp_path / "c.toml", config(grid={"mask_file": "mask.csv"}))
    assert load_experiment(path).as_config()["grid"]["tones"] == "-2..-1, 1"


def test_a_sweep_runs_each_value_as_its_own_config_would_and_can_be_repeated():
    sections = {"grid": {}, "papr": {"symbols": 500}, "ber": points([2, 4], 500)}
    swept = configs.run(SNC, QPSK, sweep={"key": "scheme.m", "values": [3, 5]}, **sections)
    alone = configs.run(SNC | {"m": 5}, QPSK, **sections)
    assert [row for row in swept.ber if row["sweep_value"] == 5] == [
        r | {"sweep_value": 5} for r in alone.ber
    ]
    assert [row["bits"] for row in swept.tables["sweep"]] == [6, 24, 12, 72]
    assert (
        sim.run(json.loads(json.dumps(swept.summary["config"])), workers=1).tables == swept.tables
    )


@pytest.mark.parametrize("key", ["amplifier.input_backoff_db", "amplifier.output_backoff_db"])
def test_a_setting_cannot_replace_a_swept_value_and_keep_its_label(key):
    sweep = {"key": "amplifier.input_backoff_db", "values": [3, 20]}
    tables = config(amplifier={"type": "rapp"}, spectrum={}, sweep=sweep)
    stored = load_experiment(tables).as_config()
    with pytest.raises(sim.InputError, match=f"{key} = 3: the stored sweep sets"):
        load_experiment(stored, {key: 3})
    with pytest.warns(sim.SimWarning, match=f"{key} = 9 is overridden"):
        assert load_experiment(tables, {key: 9}).as_config() == stored
    with inputs.warning():
        for source in (tables, stored):
            cases = load_experiment(source, {"amplifier.smoothness": 5}).cases
            assert [case.link_config.amplifier.input_backoff_db for _, case in cases] == [3, 20]


def test_each_case_of_a_sweep_has_its_own_value_of_a_nested_option():
    class Nested(Qpsk):
        def __init__(self, grid, table):
            super().__init__(grid, table["gain"])

    table, sweep = {"gain": 1}, {"key": "scheme.options.table.gain", "values": [2, 3]}
    cases = load_experiment(config(own(Nested, table=table), papr={}, sweep=sweep)).cases
    assert [case.schemes[0].options["table"]["gain"] for _, case in cases] == [2, 3]
    assert table == {"gain": 1}


@pytest.mark.parametrize(
    ("tables", "option"),
    [
        (config(papr={}, amplifier={"type": "rapp", "input_backoff_db": 3}), r"\[amplifier\]"),
        (config(papr={}, grid=configs.GRID | {"window": 2}), "window"),
        (config(SNC, papr={"method": "exact", "symbols": 9}), "symbols"),
        (config(ber={"ebn0_db": 1}, channel={"dc_offset_db": -9}), "dc_offset_db"),
        (config(ber={"ebn0_db": 1, "skip_below_ber": 0.1}), "skip_below_ber"),
    ],
)
def test_an_option_that_does_nothing_warns(tables, option):
    with pytest.warns(sim.SimWarning, match=f"{option} does nothing"):
        load_experiment(tables)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=pytest.mark.long) if path.stem in SLOW_EXAMPLES else path
        for path in EXAMPLES
    ],
    ids=lambda path: path.stem,
)
def test_examples_run(path):
    tables = tomllib.loads(path.read_text("utf-8"))
    if "scheme" not in tables:  # it is for `recommend`
        assert sim.recommend(path, 132, workers=1).summary["scheme"] == "DFT-spread QPSK"
        return
    small = {"ber.max_symbols": 16, "ber.ebn0_db": [8], "ber.union_bound": False}
    small |= {f"{name}.symbols": 16 for name in ("papr", "spectrum") if name in tables}
    if "standard" in tables.get("limits", {}):
        small |= {"spectrum.symbols": 16} | ({"mpr_map.step": 273} if "mpr_map" in tables else {})
        for scheme in (each for each in tables["scheme"] if "crest_reduction" in each):
            given = {"clip_ratio_db": 3, "weights": [[0, 9]]}  # which skip the tuning
            small[f"scheme.{scheme['name']}.crest_reduction"] = given
    if "frontier" in tables:
        small |= {"frontier.rates": [0.5], "frontier.target_bler": 0.5, "frontier.block_errors": 10}
    if any(scheme["type"] == "shaped" for scheme in tables["scheme"]):
        small["scheme.max_papr"] = 16  # a loose limit ends its search at once
    if "sweep" in tables:
        sweeps = tables["sweep"] if isinstance(tables["sweep"], list) else [tables["sweep"]]
        small["sweep"] = [sweep | {"values": sweep["values"][-1:]} for sweep in sweeps]
    found = sim.run(path, workers=1, settings=small)
    assert {row["scheme"] for row in found.ber} == {scheme["name"] for scheme in tables["scheme"]}


def test_examples_fit_the_schema():
    validator = jsonschema.Draft202012Validator(config_schema())
    for path in EXAMPLES:
        assert validator.is_valid(tomllib.loads(path.read_text("utf-8"))), path.name


def test_the_published_schema_is_current_and_strict():
    published = json.loads((ROOT / "docs/config.schema.json").read_text("utf-8"))
    assert published["$defs"].keys() == config_schema()["$defs"].keys()
    for name, table in config_schema()["$defs"].items():
        assert published["$defs"][name]["properties"].keys() == table["properties"].keys()
    for bad in (
        {"grid": {"fft_size": 8}},
        config(grid={"fft_sze": 8}),
        config(SNC | {"q": "4"}),
        config(QPSK | {"modulation": "x"}),
    ):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(bad, published)


@pytest.mark.parametrize(
    "mistake", [{"channel": TDL}, {"scheme": [{"type": "shaped", "max_papr": 2}, SNC | {"m": 9}]}]
)
def test_no_mistake_waits_for_a_search(monkeypatch, mistake):
    monkeypatch.setattr(
        "sim.link.schemes.shaped.scheme.find_plan", lambda *_: pytest.fail("searched")
    )
    with pytest.raises(sim.InputError):
        load_experiment(config({"type": "shaped", "max_papr": 2}) | mistake)
