"""The schemes `python` and `codebook`, and subclasses of our own."""

import json
import os
import textwrap
import warnings
from typing import Literal

import numpy as np
import pytest
from scipy.special import erfc

import sim
from sim.experiment.config import load_experiment
from sim.link.plugins.packaging import Plugin
from sim.link.schemes import SCHEMES
from sim.link.schemes.base import SchemeSettings
from sim.link.schemes.uncoded import Uncoded
from tests import configs, reference
from tests.configs import GRID, assert_ber, config, points
from tests.two_workers import on_two_workers
from tests.user_schemes import QPSK_AT_4_DB, SOURCE, Qpsk, own

FADING = {"type": "multipath", "powers_db": [0, -3, -6]}


@pytest.fixture
def written(tmp_path):
    """The scheme's file, with text replaced or added."""

    def write(old="", new="", more=""):
        assert old in SOURCE
        (tmp_path / "mine.py").write_text(SOURCE.replace(old, new) + textwrap.dedent(more))
        return own(f"{tmp_path}/mine.py:Qpsk")

    return write


@pytest.mark.parametrize("gain", [1e-4, 2, 300])
def test_qpsk_at_any_gain_meets_the_closed_form(gain):
    found = configs.run(own(Qpsk, Gain=gain), ber=points(4, 10_000))
    assert_ber(found.ber[0], QPSK_AT_4_DB)


def test_the_gain_changes_nothing_in_fading_with_an_amplifier_and_an_estimate():
    sections = {
        "channel": FADING,
        "amplifier": {"type": "rapp", "output_backoff_db": 3},
        "receiver": {"estimator": "lmmse"},
        "spectrum": {},
    }
    ours = configs.run(**sections, ber=points(3, 200_000))
    theirs = configs.run(own(Qpsk, Gain=9), **sections, ber=points(3, 30_000))
    assert_ber(theirs.ber[0], ours.ber[0]["ber"])
    assert theirs.schemes[0]["evm_db"] == pytest.approx(ours.schemes[0]["evm_db"], abs=0.2)


def opened_elsewhere(tables):
    """The scheme as a worker gets it."""
    plugin = load_experiment(tables).cases[0][1].scheme("Mine").plugin
    arrived = Plugin.__new__(Plugin)
    arrived.label, arrived.packed = plugin.label, plugin.packed
    return arrived


def test_it_runs_on_other_processes_with_the_same_counts(tmp_path, written):
    record = f"open({str(tmp_path / 'pids')!r}, 'a').write(f'{{__import__(\"os\").getpid()}} ')"
    scheme = written("        return self.gain", f"        {record}\n        return self.gain")
    tables = config(scheme, ber=points(4, 40_000))
    found = on_two_workers(tables)
    assert set((tmp_path / "pids").read_text().split()) > {str(os.getpid())}
    assert found.ber == sim.run(tables, workers=1).ber
    assert_ber(found.ber[0], QPSK_AT_4_DB)


def test_a_worker_needs_none_of_its_files(tmp_path, written):
    np.save(tmp_path / "gain.npy", 3.0)
    (tmp_path / "early.py").write_text(
        "import functools, pathlib, numpy\n"
        "GAIN = numpy.load(pathlib.Path(__file__).with_name('gain.npy'))\n"
        "@functools.cache\ndef gain(): return GAIN\n"
    )
    (tmp_path / "late.py").write_text("TURN = 1\n")
    scheme = written(
        "        return self.gain",
        "        import late\n        return early.gain() * late.TURN",
        "import early",
    )
    arrived = opened_elsewhere(config(scheme))
    for path in tmp_path.iterdir():
        path.unlink()
    assert arrived.open().energy == pytest.approx(20 * 2 * 9)


def test_a_worker_that_would_send_something_else_stops_the_run(tmp_path, written):
    np.save(data := tmp_path / "gain.npy", 3.0)
    arrived = opened_elsewhere(config(written("self.gain *", f"np.load({str(data)!r}) *")))
    np.save(data, 4.0)
    with pytest.raises(sim.RunError, match="other outputs on a worker"):
        arrived.open()


def test_no_edit_reuses_a_count(tmp_path, written, no_figures):
    def simulated(scheme):
        return sim.run(config(scheme, ber=points(4, 64)), tmp_path / "out", workers=1).simulated

    def with_parts(limit=900, rare=1.0, comment=""):
        (tmp_path / "helper.py").write_text(f"def limit(): return {limit}\n")
        np.save(tmp_path / "table.npy", [0, rare])  # neither changes any ordinary output
        more = f"""
        import helper{comment}
        Qpsk.table = np.load({str(tmp_path / "table.npy")!r})
        """
        return written("< 0", "% helper.limit() > 450", more)

    assert [simulated(with_parts()), simulated(with_parts() | {"name": "Other"})] == [64, 0]
    for change in ({"limit": 901}, {"rare": 2.0}, {"comment": "  # an edit"}):
        assert simulated(with_parts(**change)) == 64, change
    assert simulated(with_parts() | {"options": {"Gain": 2}}) == 64
    assert simulated(with_parts()) == 0


def test_a_notebooks_class_is_told_apart_by_the_globals_that_it_uses():
    def fingerprint(**more):
        exec(SOURCE.replace("< 0", "< 0 * LIMIT"), names := {"__name__": "__main__"} | more)
        return (
            load_experiment(config(own(names["Qpsk"])))
            .cases[0][1]
            .scheme("Mine")
            .plugin.fingerprint
        )

    assert fingerprint(LIMIT=1) == fingerprint(LIMIT=1, bits=5) != fingerprint(LIMIT=2)


def test_options_can_be_swept(tmp_path, no_figures):
    class Scaled(Qpsk):
        def __init__(self, grid, Used):
            self.tones, self.bits, self.gain = grid.tones[:Used][::-1], 2 * Used, 1

    sweep = {"key": "scheme.options.Used", "values": [1, 4]}
    tables = config(own(Scaled, Used=2), configs.QPSK, sweep=sweep, papr={"symbols": 4000})
    found = sim.run(tables, tmp_path, workers=1)
    assert [row["papr_max_db"] for row in found.schemes[::2]] == pytest.approx([0, 6.02], abs=0.01)
    assert sim.load(tmp_path).papr == found.papr
    with pytest.raises(sim.InputError, match="passed from Python"):
        sim.run(tmp_path / "summary.json")


class Companded(Qpsk):
    def transmit_samples(self, samples):
        return np.log1p(3 * np.abs(samples)) * np.exp(1j * np.angle(samples))


class Expanded(Companded):
    def receive_samples(self, samples):
        return np.expm1(np.abs(samples)) / 3 * np.exp(1j * np.angle(samples))


@pytest.mark.parametrize("kind", [Companded, Expanded])
@pytest.mark.parametrize("channel", [{}, FADING, FADING | {"domain": "time"}])
def test_a_scheme_on_samples_meets_a_plain_chain(kind, channel):
    rng, count, user = np.random.default_rng(0), 20_000, kind(sim.Grid(**GRID))
    bits, spectrum = rng.integers(2, size=(count, 40)), np.zeros((count, 128), complex)
    spectrum[:, user.tones] = user.transmit(bits)
    sent = user.transmit_samples(np.fft.ifft(spectrum) * 128 / 32**0.5)
    taps = np.zeros((count, 128), complex)
    powers = 10 ** (np.array(channel.get("powers_db", [0])) / 10)
    draws = reference.gaussian(rng, count, 3) if channel else 1
    taps[:, : 4 * len(powers) : 4] = draws * (powers / powers.sum()) ** 0.5
    gains = np.fft.fft(taps)
    noise = 32 * np.mean(np.abs(sent) ** 2) / 40 / 10**0.6  # all that is sent counts in Eb
    heard = (
        np.fft.ifft(np.fft.fft(sent) * gains)
        + reference.gaussian(rng, count, 128) * (4 * noise) ** 0.5
    )
    heard = user.receive_samples(heard) if kind is Expanded else heard
    decided = user.receive(np.fft.fft(heard).take(user.tones, 1), gains.take(user.tones, 1), noise)

    found = configs.run(
        own(kind), channel=channel, ber=points(6, count // 2), papr={"symbols": 1e4}
    )
    assert_ber(found.ber[0], np.mean(decided != bits))
    power = np.abs(sent) ** 2
    median = 10 * np.log10(np.median(power.max(axis=1) / power.mean(axis=1)))
    assert next(r["papr_db"] for r in found.papr if r["ccdf"] < 0.5) == pytest.approx(
        median, abs=0.05
    )


def test_its_out_of_band_power_shows_in_the_spectrum_and_in_an_export(tmp_path, call, written):
    more = """
    image = 0.1 * np.exp(2j * np.pi * np.arange(128) * 23 / 128)
    Qpsk.transmit_samples = lambda self, x: x + x * image
    Qpsk.receive_samples = lambda self, x: x
    """
    grid = GRID | {"window": 8, "spacing_hz": 1e3}
    tables = config(written(more=more), grid=grid, spectrum={"channel_spacing_tones": 23})
    assert sim.run(tables, workers=1).schemes[0]["aclr_db"] == pytest.approx(20, abs=0.2)

    path = configs.write_config(tmp_path / "c.toml", tables | {"receiver": {"estimator": "ls"}})
    call("export", path, "--symbols", 50, "--out", "x")
    done = call("decode", "x/Mine.sigmf-meta", "--config", path, "--json")
    assert [json.loads(done.stdout)[key] for key in ("oversampling", "bit_errors")] == [4, 0]


def test_only_a_config_that_the_user_names_runs_code(tmp_path, call, written, blank_figures):
    scheme = written(more="open('ran', 'w').close()") | {"source": "mine.py:Qpsk"}
    path = configs.write_config(tmp_path / "c.toml", config(scheme, ber=points(4, 64)))
    call("run", path, "--workers", 1)
    call("export", path, "--symbols", 5, "--out", "x")
    (tmp_path / "ran").unlink()
    call("plot", "results/c")
    call("export", "results/c")
    assert "name its config with --config" in call("decode", "x/Mine.sigmf-meta", status=2).stderr
    meta = json.loads((tmp_path / "x/Mine.sigmf-meta").read_text())
    meta["global"]["sncsim:config"] = str(path)
    (tmp_path / "x/Mine.sigmf-meta").write_text(json.dumps(meta))
    call("decode", "x/Mine.sigmf-meta", status=2)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bits[:, ::2])", "bits[:, ::2])[1:]", r"Qpsk.transmit \(.*mine.py, line 9\) raised Value"),
        ("self.gain *", "np.nan *", r"Qpsk.transmit \(.*mine.py, line 8\) returned NaN"),
        ("self.gain *", "0 *", "mean power of 0"),
        (
            ".view(float)",
            ".real",
            r"receive \(.*line 11\) returned shape \(32, 20\), where \(32, 40",
        ),
        (" < 0", "", "returned a value other than 0 and 1"),
        ("return (values", "(values", "returned NoneType"),
        ("self.bits, self.gain =", "self.bit, self.gain =", "Qpsk has no bits"),
        ("= grid.tones,", "= [0, 1],", "has 0, outside the mask"),
        ("class Qpsk:", "class Qpsk", r"mine.py, line 4\) raised SyntaxError"),
        (
            "class Qpsk",
            "class Other",
            "no class Qpsk: its classes with a method transmit are Other",
        ),
        ("Gain=1", "Gain", r"Qpsk\(grid, \*\*options\) raised TypeError.*Gain"),
        ("def receive", "def other", "no method receive"),
    ],
)
def test_a_fault_names_the_scheme_the_method_and_the_line(written, old, new, message):
    with pytest.raises(sim.InputError, match=f"^scheme 'Mine': (?!scheme).*{message}"):
        configs.run(written(old, new), ber=points(4, 64))


def test_a_fault_in_the_middle_of_a_run_is_named_too(written):
    scheme = written("        return (values", "        assert noise < 100\n        return (values")
    with pytest.raises(sim.InputError, match=r"'Mine': Qpsk.receive \(.*line 12\) raised Assert"):
        configs.run(scheme, ber=points(-30, 64))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("< 0", "> 0", "cannot decode its own noiseless output: 1280 of 1280"),
        ("self.gain *", "np.random.uniform(1, 2) *", "not repeatable"),
    ],
)
def test_a_doubtful_scheme_gets_a_warning(written, old, new, message):
    with pytest.warns(sim.SimWarning, match=message):
        load_experiment(config(written(old, new)))


def test_papr_needs_no_receiver(written):
    with warnings.catch_warnings(action="error"):
        found = configs.run(written("def receive", "def other"), papr={"symbols": 64})
    assert 3 < found.schemes[0]["papr_max_db"] < 13


def test_a_subclass_of_ours_has_its_energy_measured_and_its_edits_seen(
    tmp_path, monkeypatch, no_figures
):
    class Louder(Uncoded):
        def transmit(self, data):
            return super().transmit(data) * np.float32(gain)

    class LouderSettings(SchemeSettings):
        type: Literal["louder"] = "louder"

        def build(self, grid):
            return Louder("qpsk", grid.tones)

    monkeypatch.setitem(SCHEMES, "louder", LouderSettings)
    for gain, simulated in ((2, 10_000), (3, 10_000), (2, 0)):  # noqa: B007
        found = on_two_workers(config({"type": "louder"}, ber=points(4, 10_000)), tmp_path)
        assert found.simulated == simulated
        assert_ber(found.ber[0], QPSK_AT_4_DB)


def test_a_codebook_of_any_moduli_is_decoded_by_maximum_likelihood(tmp_path):
    rng, grid = np.random.default_rng(0), sim.Grid(**GRID)
    book = reference.gaussian(rng, 8192, 20) * rng.uniform(0.2, 2, (8192, 1))
    np.save(tmp_path / "book.npy", book)
    scheme = sim.scheme(grid, type="codebook", file=tmp_path / "book.npy")
    chosen = rng.integers(8192, size=100)
    np.testing.assert_allclose(scheme.transmit(reference.bit_rows(13)[chosen]), book[chosen], 1e-6)
    for gains in (None, reference.gaussian(rng, 100, 20)):
        h = np.ones((100, 20)) if gains is None else gains
        heard = h * book[chosen] + 1.5 * reference.gaussian(rng, 100, 20)
        nearest = [
            np.argmin((np.abs(y - g * book) ** 2).sum(1)) for y, g in zip(heard, h, strict=True)
        ]
        assert np.sum(nearest != chosen) > 10
        np.testing.assert_array_equal(scheme.receive(heard, gains), reference.bit_rows(13)[nearest])


def test_a_codebooks_nulls_bound_energy_and_edits(tmp_path, no_figures):
    (tmp_path / "book.txt").write_text("0,0,0,0\n3,0,3j,-3\n")  # on-off keying
    scheme = {"type": "codebook", "file": tmp_path / "book.txt"}
    tables = config(scheme, ber=points(7, 40_000), papr={"method": "exact"})
    found = sim.run(tables, tmp_path / "out", workers=1)
    peak = reference.papr(np.array([[1, 1j, -1]]), np.array([0, 2, 3]), 2**16)[0]
    assert found.schemes[0]["tones"] == "-1, 1..2"
    assert found.schemes[0]["papr_bound"] == pytest.approx(peak, rel=1e-6)
    assert found.schemes[0]["papr_max_db"] == pytest.approx(10 * np.log10(peak), abs=1e-5)
    assert_ber(found.ber[0], 0.5 * erfc((10**0.7 / 2) ** 0.5))
    (tmp_path / "book.txt").write_text("0,0,0,0\n3,0,3j,3\n1,0,1,1\n")
    with pytest.warns(sim.SimWarning, match="only the first 2"):
        assert sim.run(tables, tmp_path / "out", workers=1).simulated > 40_000


def test_a_codebook_past_the_limit_is_refused(tmp_path):
    np.save(tmp_path / "book.npy", -np.ones((2**16 + 1, 2)))
    with pytest.raises(sim.InputError, match="give 2 to 65536"):
        configs.run({"type": "codebook", "file": tmp_path / "book.npy"})


def test_a_codebook_whose_sent_words_are_all_zero_is_refused(tmp_path):
    np.save(tmp_path / "book.npy", [[0, 0], [0, 0], [1, 1j]])  # the third word is never sent
    with pytest.raises(sim.InputError, match=r"the first 2 words .* are all zero"):
        configs.link({"type": "codebook", "file": str(tmp_path / "book.npy")})


def test_a_codebooks_error_names_its_file_and_its_keys(tmp_path):
    (path := tmp_path / "book--q4.txt").write_text("0,0,0,1\n0,0,1,0\n")
    with pytest.raises(sim.InputError, match=r"book--q4\.txt .* q = 2.* values = true"):
        configs.link({"type": "codebook", "file": str(path)})
