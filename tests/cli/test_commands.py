import json
import os
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import sim
from sim.cli.main import main
from sim.cli.run import progress_bar
from sim.experiment.runner import Status
from sim.paper import printed_values
from tests import configs


def test_init_info_run_and_plot(tmp_path, sncsim):
    sncsim("init")
    schemes = json.loads(sncsim("info", "quickstart.toml", "--json").stdout)["schemes"]
    assert [(s["bits"], s.get("papr_bound")) for s in schemes] == [(20, 4), (24, 4), (264, None)]
    assert "SNC C3: SncCode(q=4, m=7" in sncsim("info", "quickstart.toml").stdout

    small = (
        "--set",
        "papr.symbols=1e4",
        "--set",
        "ber.max_symbols=2000",
        "--set",
        "scheme.QPSK.modulation=BPSK",
    )
    done, out = sncsim("run", "quickstart.toml", *small), tmp_path / "results/quickstart"
    assert "SNC C3" in done.stdout
    assert "done" in done.stderr
    columns = (
        "scheme ebn0_db esn0_db symbols bits bit_errors block_errors ber ber_low ber_high bler"
    )
    assert list(configs.read_csv(out / "ber.csv")[0]) == [
        *columns.split(),
        "bler_low",
        "bler_high",
        "stop_reason",
        "noise_variance",
        "throughput",
    ]
    assert list(configs.read_csv(out / "papr.csv")[0]) == [
        "scheme",
        "papr_db",
        "ccdf",
        "ccdf_low",
        "ccdf_high",
    ]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["seed"], summary["schemes"][2]["bits"]) == (
        1,
        1,
        132,
    )

    drawn = (out / "ber.png").read_bytes()
    (out / "ber.png").unlink()
    sncsim("plot", out)
    assert (out / "ber.png").read_bytes() == drawn
    assert (out / "papr.pdf").read_bytes().startswith(b"%PDF")

    (tmp_path / "quickstart.toml").write_text("# mine")
    assert "exists and differs" in sncsim("init", status=2).stderr
    assert (tmp_path / "quickstart.toml").read_text() == "# mine"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "pydantic", "matplotlib", "rich"}


def test_config_errors_and_info_compile_nothing(tmp_path, sncsim):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    sncsim("init", "amplifier")
    sncsim("info", "amplifier.toml", env=env)
    failed = sncsim(
        "run", "amplifier.toml", "--set", "scheme.DFT-spread.modulation=3psk", status=2, env=env
    )
    assert "modulation = '3psk'" in failed.stderr
    assert not list((tmp_path / "cache").rglob("*.nbi"))
    assert not (tmp_path / "results").exists()


def test_info_says_when_a_code_is_too_large_to_decode(tmp_path, sncsim):
    tables = configs.config(configs.SNC | {"m": 12}, grid={}, ber={"ebn0_db": 3})
    assert (
        "too large to decode"
        in sncsim("info", configs.write_config(tmp_path / "c.toml", tables)).stderr
    )


def test_paper_reproduces_every_printed_value(tmp_path, sncsim):
    found = json.loads(sncsim("paper", "--json").stdout)
    tally = Counter((entry["quantity"], entry["status"]) for entry in found["entries"])
    assert (tally["PAPR", "match"], tally["rate", "match"], tally["distance", "match"]) == (
        10,
        136,
        21,
    )
    assert found["counterexample"]["as_printed"] == {
        "word": "+++++--+++0++++-++-+-",
        "papr": pytest.approx(5),
        "orthogonal": False,
    }
    assert found["share_above_4"]["as printed"] == pytest.approx(0.23, abs=0.01)
    assert (tmp_path / "results/paper/theorem.png").stat().st_size > 10_000


def test_paper_writes_its_tables_as_csv_and_latex(tmp_path, call):
    assert "Wrote each table to t," in call("paper", "--tables", "t").stdout
    assert len(list((tmp_path / "t").iterdir())) == 12
    rows = configs.read_csv(tmp_path / "t/table_i.csv")
    assert [round(float(row["computed"]), 4) for row in rows] == [*printed_values.TABLE_I.values()]
    rates = (tmp_path / "t/table_iii.tex").read_text()
    for nulls, printed in printed_values.TABLE_III.items():
        assert " & ".join([str(nulls), *(f"{rate:.4f}" for rate in printed)]) + r" \\" in rates
    assert "1 & ++++0-{}-++ " in (tmp_path / "t/example_1.tex").read_text()  # and not a dash

    (tmp_path / "t/table_v.tex").write_text("mine")
    assert "pass --force" in call("paper", "--tables", "t", status=2).stderr
    assert (tmp_path / "t/table_v.tex").read_text() == "mine"
    assert json.loads(call("paper", "--tables", "t", "--force", "--json").stdout)["ok"]
    assert "0 & length & 12 & 20 " in (tmp_path / "t/table_v.tex").read_text()
    assert "without --tables" in call("paper", "--force", status=2).stderr


def test_paper_fails_on_a_mismatch(tmp_path, monkeypatch):
    monkeypatch.setitem(printed_values.TABLE_I, (2, 1), 2.9413)
    done = CliRunner().invoke(main, ["paper", "--plot", str(tmp_path / "f.png")])
    assert done.exit_code == 1
    assert done.output.startswith("The paper is NOT reproduced")
    assert "PAPR: 1 MISMATCH" in done.output.splitlines()[1]


def test_verify(tmp_path, sncsim):
    (tmp_path / "pair.txt").write_text("+ + 0 + -\n+ + 0 - +\n")
    found = json.loads(sncsim("verify", "pair.txt", "--json", "--plot", "p.png").stdout)
    assert [found[key] for key in ("complementary", "set_size", "length", "nulls")] == [
        True,
        2,
        5,
        [2],
    ]
    assert 1 < found["papr"] <= found["papr_continuous"] <= 2 + 1e-9
    assert (tmp_path / "p.png").exists()
    np.savetxt(tmp_path / "columns.csv", sim.sequences.golay_pair(10).real.T, delimiter=",")
    assert "also passes if read with --columns" in sncsim("verify", "columns.csv").stdout
    (tmp_path / "bad.txt").write_text("+++\n++-\n")
    assert "Worst sidelobe: 2 at shift 1" in sncsim("verify", "bad.txt", status=1).stdout
    assert "Complementary: yes" in sncsim("verify", "columns.csv", "--columns").stdout
    assert "cannot read" in sncsim("verify", "missing.csv", status=2).stderr


def test_design_prints_a_front_and_a_config_that_runs(tmp_path, call):
    mask = "--preset", "802.11a", "--exclude-pilots", "--notch-hz", "-1e6", "-0.5e6"
    found = json.loads(call("design", *mask, "--max-papr", 4, "--json", "--plot", "m.png").stdout)
    assert found["allowed"] == "-26..-22, -20..-8, -6..-4, -1, 1..6, 8..20, 22..26"
    for key in ("bits", "papr_bound"):
        assert (np.diff([row[key] for row in found["front"]]) > 0).all()
    text = call("design", *mask, "--max-papr", 4).stdout
    both = sim.run(
        tomllib.loads(text[text.index("[grid]") :] + "[papr]\nsymbols = 2000"), workers=1
    )
    for scheme, answer in zip(both.schemes, (found, found["shaped"]), strict=True):
        assert (scheme["bits"], scheme["tones"]) == (answer["bits"], answer["tones"])
        assert scheme["papr_max_db"] <= scheme["papr_bound_db"] + 1e-4
    assert f"{found['shaped']['bits'] / found['bits']:.1f} times the bits" in text
    assert "nearest is" in call("design", "--tones", "-4..4", "--max-papr", 1.2, status=2).stderr


def test_the_example_of_an_own_scheme_comes_with_its_class(tmp_path, call):
    (tmp_path / "companded.py").write_text("# mine")
    assert "companded.py exists and differs" in call("init", "own_scheme", status=2).stderr
    assert not (tmp_path / "own_scheme.toml").exists()
    (tmp_path / "companded.py").unlink()
    call("init", "own_scheme")
    done = call("info", "own_scheme.toml", "--set", "scheme.options.mu=2", "--json")
    assert (json.loads(done.stdout)["schemes"][0]["bits"], done.stderr) == (264, "")


def test_design_says_when_only_one_answer_exists(call):
    tight = call("design", "--tones", "-20..20", "--max-papr", 1.8, status=2).stderr
    assert "no code on this mask meets it" in tight
    assert 'type = "shaped"' in tight
    alone = call("design", "--tones", "-20..20", "--max-papr", 2, "--code-only", "--json")
    assert json.loads(alone.stdout)["shaped"] is None


def test_a_piped_run_says_starting_once(monkeypatch, capsys):
    clock = iter(range(0, 9000, 1000))
    monkeypatch.setattr("sim.cli.run.time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress_bar() as show:
        for left in (None, None, None, 60, 30):
            show(Status(0, 2, "QPSK", left))
    said = [
        line.split(", ")[1].removesuffix(": QPSK") for line in capsys.readouterr().err.splitlines()
    ]
    assert said == ["starting", "about 0:01:00 left", "about 0:00:30 left"]


def test_the_summary_is_printed_before_any_figure_is_drawn(call, monkeypatch):
    def draw(*_, workers):
        print(f"drawing with {workers}")

    monkeypatch.setattr("sim.report.folder.Folder.write_figures", draw)
    Path("a.toml").write_text(
        'scheme = [{ type = "uncoded" }]\ngrid.tones = "1..8"\npapr.symbols = 100'
    )
    printed = call("run", "a.toml", "--workers", "1").stdout
    assert printed.index("Bits per") < printed.index("drawing with 1") < printed.index("Simulated")


def test_help_cuts_no_summary_short_at_80_columns():
    listed = CliRunner().invoke(main, ["--help"], terminal_width=78).stdout.split("Commands:")[1]
    assert "analyse" in listed
    assert "..." not in listed
