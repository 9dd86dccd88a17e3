"""No command destroys a file that is not its own, or leaves a stale one."""

import shutil
import signal

import pytest

import sim
from sim.report.drawing import Job
from tests import configs


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def config(tmp_path):
    tables = configs.config(grid=configs.GRID | {"spacing_hz": 1000}, ber=configs.points(2, 64))
    return configs.write_config(tmp_path / "c.toml", tables)


@pytest.mark.parametrize("suffix", [".sigmf-data", ".sigmf-meta", ".bits.txt"])
def test_export_checks_every_file_before_it_writes_one(tmp_path, call, config, suffix):
    (tmp_path / f"QPSK{suffix}").write_text("mine")
    before = contents(tmp_path)
    assert f"QPSK{suffix} exists" in call("export", config, "--out", ".", status=2).stderr
    assert contents(tmp_path) == before


def test_one_format_does_not_replace_the_bits_of_another(tmp_path, call, config):
    call("export", config, "--format", "raw", "--symbols", 3, "--out", "x")
    before = contents(tmp_path)
    call("export", config, "--symbols", 5, "--out", "x", status=2)
    assert contents(tmp_path) == before
    forced = call("export", config, "--symbols", 5, "--out", "x", "--force")
    assert "now has the bits of this export, and not of" in forced.stderr


@pytest.mark.parametrize(
    ("recording", "out"),
    [
        ("raw/QPSK.cf32", "raw/QPSK.cf32"),
        ("raw/QPSK.cf32", "x/../raw/QPSK.cf32"),
        ("link.cf32", "raw/QPSK.cf32"),
        ("raw/QPSK.cf32", "c.toml"),
        ("x/QPSK.sigmf-meta", "x/QPSK.sigmf-data"),
        ("x/QPSK.sigmf-data", "x/QPSK.sigmf-meta"),
    ],
)
def test_decode_writes_over_no_input(tmp_path, call, config, recording, out):
    call("export", config, "--format", "raw", "--symbols", 3, "--out", "raw")
    call("export", config, "--symbols", 3, "--out", "x")
    (tmp_path / "link.cf32").symlink_to("raw/QPSK.cf32")
    before = contents(tmp_path)
    refused = call("decode", recording, "--config", config, "--out", out, status=2)
    assert "is an input" in refused.stderr
    assert contents(tmp_path) == before


def test_no_other_command_writes_over_an_input(tmp_path, call, config):
    for name in ("mask.svg", "QPSK.bits.txt"):
        (tmp_path / name).write_text("1,1,1,1,0,1,1,1,1")
    (tmp_path / "pair.png").write_text("++\n+-\n")
    before = contents(tmp_path)
    for arguments in (
        ("design", "--mask-file", "mask.svg", "--max-papr", 2, "--plot", "mask.svg"),
        ("verify", "pair.png", "--plot", "pair.png"),
        ("export", config, "--set", "grid.mask_file=QPSK.bits.txt", "--out", ".", "--force"),
    ):
        assert "is an input" in call(*arguments, status=2).stderr
    assert contents(tmp_path) == before


def test_an_output_that_is_a_folder_is_named(tmp_path, call, config):
    call("export", config, "--symbols", 3, "--out", "x")
    assert "x is a folder" in call("decode", "x/QPSK.sigmf-meta", "--out", "x", status=2).stderr


def test_plot_without_a_store_touches_only_what_the_run_wrote(
    tmp_path, call, config, blank_figures
):
    sim.run(config, "run", workers=1)
    shutil.rmtree("run/store")
    mine = [tmp_path / "run" / name for name in ("papr.png", "sweep.pdf", "mask_column.pdf")]
    for path in [*mine, tmp_path / "run/ber.png"]:
        path.write_text("mine")
    for _ in range(2):  # the second has the list that the first one made
        call("plot", "run")
        assert [path.read_text() for path in mine] == ["mine"] * 3
    assert (tmp_path / "run/ber.png").read_text() == "drawn"
    with pytest.raises(sim.InputError, match=r"papr\.png is in the way"):
        sim.run(config, "run", settings={"papr.symbols": 8})


def test_an_interrupt_while_drawing_leaves_no_old_figure(
    tmp_path, call, config, monkeypatch, blank_figures
):
    call("run", config, "--workers", 1)
    out = tmp_path / "results/c"
    assert (out / "report.html").exists()
    monkeypatch.setattr(Job, "draw", lambda _: signal.raise_signal(signal.SIGINT) or {})
    done = call("run", config, "--workers", 1, "--set", "ber.max_symbols=128", status=1)
    assert "no figures yet" in done.stdout
    assert "To go on, run: sncsim run" in done.stderr
    assert sim.load(out).ber[0]["symbols"] == 128
    assert not [*out.glob("ber*.p*"), *out.glob("bler*"), *out.glob("*.html")]
    assert (out / "envelope.png").exists()  # it is still true
    assert "Interrupted. No file is half written" in call("plot", out, status=1).stderr
