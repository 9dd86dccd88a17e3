"""What a run says of its figures: intervals, ties, stated bands, and its own corrections."""

import json
import warnings

import numpy as np
import pytest
from scipy.signal import welch
from scipy.special import erfcinv

import sim
from sim.link.receiver.receiver import KnownChannelReceiver
from sim.report.findings import findings
from sim.report.summary import number
from sim.report.summary_notes import summary_notes
from sim.report.table_files import to_csv
from tests import configs
from tests.caches import clear_caches
from tests.configs import QPSK, config
from tests.user_schemes import own

RAPP = {"type": "rapp"}


def text(results):
    return " ".join(repr(results).split())


def test_the_interval_on_the_snr_at_the_target_holds_the_closed_form():
    """Of 60 runs, a 95% interval misses 9 or more once in 350 trials."""
    ber, true = {"ebn0_db": [4, 4.5], "target_ber": 0.0105}, 20 * np.log10(erfcinv(0.021))
    sweep = {"key": "seed", "values": list(range(60))}
    rows = configs.run(ber=ber | {"min_block_errors": 10**9, "max_symbols": 2500}, sweep=sweep)
    errors, widths = np.transpose(
        [(row["ebn0_db_at_target"] - true, row["uncertainty_db"]) for row in rows.schemes]
    )
    assert np.sum(np.abs(errors) > widths) < 9
    assert widths.mean() < 1.4 * 1.96 * errors.std()


def test_schemes_within_their_intervals_are_too_close_to_call():
    """In noise alone, the first three have the same BER."""
    schemes = [QPSK, {"type": "dft_spread"}, {"name": "BPSK", "type": "uncoded"}]
    schemes[2]["modulation"] = "bpsk"
    schemes.append(QPSK | {"name": "16-QAM", "modulation": "16qam"})
    found = configs.run(*schemes, ber={"ebn0_db": "5:1:12"})
    sentence = (
        "Too close to call at BER 1e-3, as their 95% intervals overlap: BPSK, QPSK and dft_spread."
    )
    assert sentence in text(found)
    assert sentence in findings(found.summary)
    assert "95% interval (± dB)" in found._repr_html_()
    assert "Too close" not in text(configs.run(*schemes[2:], ber={"ebn0_db": "5:1:12"}))


def test_a_figure_that_rounds_to_zero_has_no_sign():
    assert (number(-0.001, ".1f"), number(3, "d")) == ("0.0", "3")


def test_a_backoff_sweep_calls_ties_by_backoff_plus_ebn0():
    """The counts' figures are replaced, so that each tie is known."""
    sweep = {"key": "amplifier.output_backoff_db", "values": [3, 4, 5]}
    ber = {"ebn0_db": [0, 3], "target_ber": 0.05}
    schemes = (QPSK | {"name": name} for name in "ABC")
    summary = configs.run(*schemes, amplifier=RAPP, ber=ber, sweep=sweep).summary
    # A and B need the same Eb/N0 at their best, but B and C the same sum.
    needs = {"A": [5, 6, 6], "B": [9, 5, 4.15], "C": [9, 9, 4.1]}
    best = {"A": 3, "B": 4, "C": 5}
    for row in summary["schemes"]:
        if (backoff := row["sweep_value"]) is not None:
            needed = needs[row["name"]][int(backoff) - 3]
            row |= {"ebn0_db_at_target": needed, "backoff_plus_ebn0_db": backoff + needed}
            row |= {"uncertainty_db": 0.1, "best": backoff == best[row["name"]]}
    said = " ".join(summary_notes(summary))
    assert "in back-off + Eb/N0 at BER 5e-2, as their 95% intervals overlap: B and C." in said
    assert "too close to call against the best: B from 4.00 to 5.00 dB." in said


def test_a_sweep_says_where_each_scheme_keeps_within_the_mask():
    sections = {
        "grid": {"preset": "802.11a", "window": 4},
        "amplifier": RAPP,
        "spectrum": {"emission_mask": "802.11a", "symbols": 500},
        "sweep": {"key": "amplifier.output_backoff_db", "values": [1, 8, 10]},
    }
    said = findings(configs.run(QPSK, {"type": "dft_spread"}, **sections).summary)
    assert said[-2:] == [
        f"{name} keeps within the emission mask at output back-off = 8 and 10."
        for name in ("QPSK", "dft_spread")
    ]


def test_a_stated_band_is_measured_at_its_worst_point():
    """The reference is SciPy's Welch estimate of a trace, at the same resolution."""
    grid = {"preset": "802.11a", "notches_hz": [[-2.2e6, -1.8e6]], "window": 16}
    found = configs.run(grid=grid, spectrum={"symbols": 8000})
    seen = sim.trace(config(grid=grid), symbols=8000, oversampling=4)
    segments = {"nperseg": 1024, "noverlap": 0, "nfft": 2**14, "detrend": False}
    hertz, density = welch(seen.samples.ravel(), 80e6, return_onesided=False, **segments)
    level = density[np.isin(np.rint(hertz / 312.5e3), seen.tones)].mean()
    depth = 10 * np.log10(level / density[(hertz >= -2.2e6) & (hertz <= -1.8e6)].max())
    (scheme,) = found.schemes
    assert scheme["worst_band_depth_db"] == pytest.approx(depth, abs=0.5)
    assert scheme["stated_bands"][0]["hz"] == [-2.2e6, -1.8e6]
    assert all(gap["worst_point_db"] < gap["depth_db"] for gap in scheme["notches"])
    assert "anywhere in those bands" in text(found)
    assert sim.run(found.summary["config"], workers=1).schemes == found.schemes


def test_a_band_that_the_spectrum_does_not_reach_is_refused():
    with pytest.raises(sim.InputError, match=r"notches_hz has \[5e\+07, 6e\+07\]"):
        configs.run(grid={"preset": "802.11a"}, spectrum={"notches_hz": [[5e7, 6e7]]})


@pytest.mark.parametrize(
    ("preset", "megahertz"),
    [
        ("NR-3-15", 2.715),
        ("NR-5-30", 4.515),
        ("NR-10-60", 9.375),
        ("NR-50-30", 48.615),
        ("NR-60-60", 58.35),
        ("NR-100-30", 98.31),
    ],
)
def test_nr_measures_its_aclr_in_the_standards_width(preset, megahertz):
    """3GPP TS 38.101-1, table 6.5.2.4.1-1."""
    case = configs.parse_case(config(grid={"preset": preset}, spectrum={}))
    assert case.spectrum.channel_width_tones * case.grid.spacing_hz == pytest.approx(
        megahertz * 1e6
    )


class Clipper:
    def __init__(self, grid):
        self.inner = sim.scheme(grid, type="clipped")
        self.tones, self.bits, self.plain = (
            grid.tones,
            self.inner.bits,
            sim.scheme(grid, type="uncoded"),
        )

    def transmit(self, bits):
        return self.inner.transmit(bits)

    def receive(self, values, gains, noise):
        return self.plain.receive(values, gains)


class ClipperWithIdeal(Clipper):
    def ideal(self, bits):
        return 3 * self.plain.transmit(bits)


def test_a_users_own_distortion_counts_in_the_evm_or_is_marked_as_left_out():
    schemes = {"type": "clipped"}, own(ClipperWithIdeal), own(Clipper) | {"name": "Unmarked"}
    found = configs.run(*schemes, spectrum={"symbols": 4000})
    built_in, with_ideal, without = found.schemes
    assert with_ideal["evm_db"] == pytest.approx(built_in["evm_db"], abs=0.3)
    assert [row.get("evm_excludes_scheme") for row in found.schemes] == [None, None, True]
    assert without["evm_db"] < -100
    assert "The EVM of Unmarked is that of the amplifier" in text(found)


def test_decode_gives_a_clipped_signal_the_same_evm_with_fec_as_without(call, tmp_path):
    def evm(**fec):
        scheme = {"name": "c", "type": "clipped", "clip_ratio_db": 3} | fec
        call(
            "export",
            configs.write_config(tmp_path / "c.toml", config(scheme)),
            "--symbols",
            2000,
            "--force",
        )
        (recording,) = tmp_path.rglob("c.sigmf-meta")
        return json.loads(call("decode", recording, "--json").stdout)["evm_db"]

    plain = evm()
    assert -25 < plain == pytest.approx(evm(fec={"type": "ldpc"}), abs=0.3)


def said_by(tables, folder):
    clear_caches()
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = sim.run(tables, folder, workers=1)
    return results, [str(each.message) for each in caught]


def test_a_corrected_link_is_simulated_again_with_one_line(tmp_path, no_figures, monkeypatch):
    tables = config(ber=configs.points([0, 2, 4], 64))
    assert said_by(tables, tmp_path)[1] == []
    monkeypatch.setattr(KnownChannelReceiver, "revision", 2)
    results, (line,) = said_by(tables, tmp_path)
    assert results.simulated == 3 * 64
    assert "simulated again" in line and "QPSK, Eb/N0 0 dB" in line
    assert said_by(tables, tmp_path)[1] == []


def test_a_corrected_figure_is_named_in_one_line(tmp_path, no_figures):
    """An earlier version took the signal's own width, and wrote no revision."""
    tables = config(grid={"preset": "NR-5-30", "window": 8}, spectrum={"symbols": 64})
    earlier = tables | {"spectrum": {"symbols": 64, "channel_width_tones": 132}}
    said_by(earlier, tmp_path)
    assert said_by(tables, tmp_path)[1] == []
    summary = said_by(earlier, tmp_path)[0].summary
    del summary["revision"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    results, lines = said_by(tables, tmp_path)
    assert (results.simulated, lines) == (
        0,
        [f"this version corrects figures in {tmp_path}: aclr_db"],
    )


def test_a_corrected_figure_of_a_frontier_is_named_too(tmp_path, no_figures):
    """An earlier version gave wider intervals."""
    search = {"min_aclr_db": 15, "target_bler": 0.5, "block_errors": 10}
    tables = config(grid=configs.GRID | {"window": 4}, amplifier=RAPP, frontier=search)
    tables["spectrum"] = {"symbols": 64}
    results = said_by(tables, tmp_path)[0]
    (row,) = results.tables["frontier"]
    (tmp_path / "frontier.csv").write_text(to_csv([row | {"uncertainty_db": 9.5}]))
    (tmp_path / "summary.json").write_text(json.dumps(results.summary | {"revision": 1}))
    line = f"this version corrects figures in {tmp_path}: uncertainty_db"
    assert said_by(tables, tmp_path)[1] == [line]
