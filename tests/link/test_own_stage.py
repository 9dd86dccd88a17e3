"""`[[stage]]`: a user's class in every use of the chain."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

import sim
from tests import configs, reference
from tests.configs import GRID, QPSK, SNC, assert_ber, config, points
from tests.two_workers import on_two_workers
from tests.user_parts import BLANK_SOURCE, Blank, Gain, Hiss, Idle, stage
from tests.user_schemes import Qpsk, own

PLACES = ["transmitter", "antenna", "receiver"]
QAM = QPSK | {"modulation": "16qam"}
FADING = {"type": "multipath", "powers_db": [0, -3, -6]}
RAPP = {"type": "rapp", "output_backoff_db": 4}
SPACED = GRID | {"spacing_hz": 15e3}


def qpsk_ber(esn0):
    return 0.5 * erfc((esn0 / 2) ** 0.5)


def at_esn0(level, symbols):
    return {"esn0_db": level, "max_symbols": symbols, "min_block_errors": 1e15}


class Echo:
    """A filter with memory: two taps, a sample of the FFT apart."""

    def __call__(self, samples, rng):
        return samples + 0.5j * np.pad(samples, ((0, 0), (4, 0)))[:, :-4]


class IqImbalance:
    def __call__(self, samples, rng):
        return samples + 0.3 * samples.conj()


def test_blanking_half_the_tones_shows_in_every_measurement_on_two_workers(tmp_path):
    record = f"open({str(tmp_path / 'pids')!r}, 'a').write(f'{{__import__(\"os\").getpid()}} ')"
    (tmp_path / "b.py").write_text(
        BLANK_SOURCE.replace("symbols =", f"{record}\n        symbols =")
    )
    measured = {"ber": points([15, 20], 20_000), "papr": {"symbols": 20_000}, "spectrum": {}}
    tables = config(grid=GRID | {"window": 0}, stage=[stage(f"{tmp_path}/b.py:Blank")], **measured)
    found = on_two_workers(tables)
    assert set((tmp_path / "pids").read_text().split()) > {str(os.getpid())}
    assert found.tables == sim.run(tables, workers=1).tables
    assert_ber(found.ber[0], 0.25)

    values = 1j ** np.random.default_rng(0).integers(4, size=(20_000, 10))
    median = 10 * np.log10(np.median(reference.papr(values, np.arange(-10, 0), 128)))
    level = next(row["papr_db"] for row in found.papr if row["ccdf"] < 0.5)
    assert level == pytest.approx(median, abs=0.06)
    assert found.schemes[0]["papr_max_db"] <= 10.001  # ten tones in phase

    density = {row["tone"]: row["psd_dbr"] for row in found.tables["spectrum"]}
    assert density[6] < -20 < -2 < density[-6]
    assert found.schemes[0]["evm_db"] == pytest.approx(0, abs=0.01)  # each tone is off by its size
    assert "theory" not in found.tables


@pytest.mark.parametrize("at", ["transmitter", "antenna"])
def test_blanking_shows_in_a_trace_and_an_export(tmp_path, call, at):
    (tmp_path / "b.py").write_text(BLANK_SOURCE)
    tables = config(grid=SPACED, stage=[stage("b.py:Blank", at)], frame={"symbols": 3})
    path = configs.write_config(tmp_path / "c.toml", tables)
    seen = sim.trace(path, symbols=30)
    kept = seen.sent * (seen.tones < 0)
    np.testing.assert_allclose(seen.grid.demodulate(seen.samples), kept, atol=1e-5)
    np.testing.assert_allclose(seen.received, kept, atol=1e-5)

    call("export", path, "--format", "raw", "--symbols", 999, "--out", "x")
    samples = np.fromfile("x/QPSK.cf32", np.complex64).reshape(999, -1)
    bits = np.array(
        [list(line) for line in (tmp_path / "x/QPSK.bits.txt").read_text().split()], int
    )
    sent = sim.scheme(seen.grid, type="uncoded").transmit(bits) * (seen.tones < 0)
    scale = (32 / (10 if at == "transmitter" else 20)) ** 0.5  # unit power before the antenna's
    np.testing.assert_allclose(seen.grid.demodulate(samples), scale * sent, atol=1e-4)


@pytest.mark.parametrize("at", PLACES)
def test_shortcuts_that_would_miss_a_stage_refuse_or_stay_away(at):
    stages = {"stage": [stage(Blank, at)]}
    for scheme, more, message in [
        (QPSK, {"ber": points(4, 8, method="importance")}, "no fading, amplifier, stage"),
        (SNC, {"ber": points(4, 8, union_bound=True)}, "only in plain AWGN"),
        (QPSK, {"channel": {"domain": "frequency"}}, "not be exact with stage 'Blank'"),
    ]:
        with pytest.raises(sim.InputError, match=message):
            configs.run(scheme, **stages, **more)
    assert "theory" not in configs.run(**stages, ber=points(4, 8)).tables
    exact = {"papr": {"method": "exact"}, "ber": points(4, 8)}
    if at == "transmitter":
        with pytest.raises(sim.InputError, match="which stage 'Blank' changes"):
            configs.run(SNC, **stages, **exact)
        assert "papr_bound" not in configs.run(SNC, **stages, papr={"symbols": 8}).schemes[0]
    else:
        assert configs.run(SNC, **stages, **exact).schemes[0]["papr_bound"] == 4


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.sampled_from(PLACES[:2]), st.sampled_from([1, 2, 3, 4])), max_size=3),
    st.sampled_from([None, 1, 2]),
    st.sampled_from([0, 3]),
    st.sampled_from([{}, FADING, {"type": "tdl", "profile": "EVA"}]),
    st.sampled_from([("known", 1), ("ls", 2), ("lmmse", 1)]),
    st.sampled_from([1, 3]),
)
def test_idle_stages_at_any_rates_change_nothing(before, after, window, channel, receiver, symbols):
    stages = [stage(Idle, *each) for each in before + [("receiver", after)] * bool(after)]
    tables = config(
        QAM,
        grid=SPACED | {"window": window},
        channel=channel,
        receiver=dict(zip(("estimator", "antennas"), receiver, strict=True)),
        frame={"symbols": symbols},
    )
    plain, staged = (sim.trace(each, symbols=48) for each in (tables, tables | {"stage": stages}))
    np.testing.assert_allclose(staged.received, plain.received, atol=2e-3)
    np.testing.assert_allclose(staged.gains, plain.gains, atol=2e-3)


@pytest.mark.parametrize("at", PLACES)
def test_an_idle_stage_leaves_a_crowded_link_as_it_was(at):
    sections = {
        "grid": {"tones": "-18..-3, 3..18", "spacing_hz": 15e3, "cyclic_prefix": 16, "window": 4},
        "amplifier": RAPP,
        "channel": FADING | {"frequency_offset_tones": 1.2},
        "interferer": {"tones": "0", "power_db": -5},
        "frame": {"symbols": 2, "preamble": True},
        "spectrum": {},
        "ber": points(3, 3000),
    }
    plain, staged = (configs.run(**sections, stage=each) for each in ([], [stage(Idle, at)]))
    assert_ber(staged.ber[0], plain.ber[0]["ber"])
    for key, tolerance in {"input_backoff_db": 0.03, "evm_db": 0.15}.items():
        assert staged.schemes[0][key] == pytest.approx(plain.schemes[0][key], abs=tolerance)


@pytest.mark.parametrize("at", PLACES)
def test_a_row_is_a_whole_frame_of_unit_power(at):
    rows = []

    class Spy:
        def __call__(self, samples, rng):
            rows.append(samples.copy())
            return samples

    sections = {"frame": {"symbols": 5}, "receiver": {"estimator": "ls"}}
    sections["amplifier"] = RAPP | {"oversampling": 2}
    sim.trace(config(own(Qpsk, Gain=7), stage=[stage(Spy, at, 2)], **sections), symbols=2000)
    assert {each.shape[1] for each in rows} == {6 * 40 * 2}
    assert np.mean(np.abs(rows[-1]) ** 2) == pytest.approx(
        1, abs=0.06
    )  # training is less compressed
    symbols = rows[-1].reshape(-1, 6, 80)
    np.testing.assert_allclose(symbols[..., :16], symbols[..., -16:], atol=1e-4)
    assert np.abs(symbols[:, 0] - symbols[0, 0]).max() < 1e-4  # the training symbol


@pytest.mark.parametrize(("at", "loss"), list(zip(PLACES, [1, 4, 1], strict=True)))
@pytest.mark.parametrize("estimator", ["known", "lmmse"])
def test_only_a_loss_at_the_antenna_costs_snr(at, loss, estimator):
    """Eb is taken after the amplifier, and a gain after the noise scales that too."""
    scheme, receiver = {"type": "dft_spread", "modulation": "16qam"}, {"estimator": estimator}
    sections = {"channel": FADING, "receiver": receiver}
    found = configs.run(
        scheme, **sections, stage=[stage(Gain, at, gain=0.5j)], ber=at_esn0(16, 8000)
    )
    plain = configs.run(scheme, **sections, ber=at_esn0(16 - 10 * np.log10(loss), 100_000))
    assert_ber(found.ber[0], plain.ber[0]["ber"])


@pytest.mark.parametrize("at", PLACES)
def test_a_stages_own_noise_adds_to_the_links(at):
    """Power 1 over 4 × 32 bins, against the signal's over 20 tones."""
    found = configs.run(stage=[stage(Hiss, at, power=1)], ber=at_esn0(10, 8000))
    hiss = 20 / 128
    noise = 0.1 * (1 + hiss if at == "transmitter" else 1)  # before the amplifier, it counts in Es
    assert_ber(found.ber[0], qpsk_ber(1 / (hiss + noise)))


def test_a_random_stage_is_seeded_and_a_trace_shows_the_samples_that_arrived():
    tables = config(stage=[stage(Hiss, "antenna", power=0.1)], frame={"symbols": 2})
    first, again, other = (sim.trace(tables | {"seed": seed}) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.samples, again.samples)
    errors = first.received - first.sent, other.received - other.sent
    assert abs(np.vdot(*errors)) < 0.1 * np.vdot(errors[0], errors[0]).real
    np.testing.assert_allclose(first.grid.demodulate(first.samples), first.received, atol=1e-5)


@pytest.mark.parametrize("at", PLACES)
@pytest.mark.parametrize("estimator", ["known", "lmmse"])
def test_the_receiver_knows_a_filters_response(at, estimator):
    tables = config(QAM, stage=[stage(Echo, at)], receiver={"estimator": estimator})
    seen = sim.trace(tables, symbols=16)
    response = 1 + 0.5j * np.exp(-2j * np.pi * seen.tones / 32)
    np.testing.assert_allclose(seen.gains, np.tile(response, (16, 1)), atol=1e-3)
    np.testing.assert_array_equal(seen.decided, seen.bits)


def test_a_filter_keeps_its_stopband_at_a_higher_rate():
    from scipy.signal import firwin, lfilter

    class LowPass:
        def __call__(self, samples, rng):
            return lfilter(firwin(41, 0.48, window="blackman"), 1, samples)

    sections = {"frame": {"symbols": 200}, "spectrum": {"oversampling": 8}}
    grid = GRID | {"cyclic_prefix": 20}
    with warnings.catch_warnings(action="ignore"):
        found = configs.run(grid=grid, stage=[stage(LowPass, oversampling=2)], **sections)
    assert max(r["psd_dbr"] for r in found.tables["spectrum"] if abs(r["tone"]) > 22) < -45
    assert found.schemes[0]["evm_db"] < -40  # its delay is no error


@pytest.mark.parametrize("at", PLACES)
def test_an_iq_imbalance_meets_its_closed_form_and_soft_bits_allow_for_it(at):
    """Each axis gains or loses 0.3 of the mirror tone's."""
    stages = [stage(IqImbalance, at)]
    (row,) = configs.run(stage=stages, ber=at_esn0(8, 8000)).ber
    esn0 = 10**0.8 / (1 if at == "antenna" else 1.09)
    assert_ber(row, np.mean([qpsk_ber(esn0 * (1 + side) ** 2) for side in (-0.3, 0.3)]))
    total = configs.link(stage=stages).disturbance(1e-9)
    np.testing.assert_allclose(total.distortion + total.leakage, 0.09, rtol=0.02)


@pytest.mark.parametrize("at", PLACES)
def test_fec_treats_blanked_tones_as_erasures(at):
    scheme = QPSK | {"fec": {"type": "ldpc", "rate": 0.25}}
    (row,) = configs.run(
        scheme, stage=[stage(Blank, at)], frame={"symbols": 8}, ber=at_esn0(12, 800)
    ).ber
    assert row["block_errors"] == 0


@pytest.mark.parametrize("at", PLACES)
def test_an_estimator_follows_a_phase_that_is_new_in_each_frame(at):
    class Phase:
        def __call__(self, samples, rng):
            return samples * np.exp(2j * np.pi * rng.random((len(samples), 1)))

    scheme, receiver = QAM | {"fec": {"type": "polar"}}, {"estimator": "lmmse"}
    (row,) = configs.run(
        scheme, stage=[stage(Phase, at)], receiver=receiver, ber=at_esn0(15, 400)
    ).ber
    assert row["block_errors"] == 0


def test_stages_work_in_order_around_the_amplifier():
    """The amplifier's back-off refers to its own input, whatever gain comes before."""
    stages = [stage(IqImbalance, "antenna"), stage(Gain, gain=3), stage(Echo)]
    seen = sim.trace(config(stage=stages, amplifier=RAPP), symbols=4000)
    x = Echo()(3 * seen.grid.modulate(seen.sent, oversampling=4), None)
    expected = IqImbalance()(sim.amplifier(**RAPP)(x), None)
    assert np.mean(np.abs(seen.samples - expected) ** 2) < 1e-4 * np.mean(np.abs(expected) ** 2)


def test_an_export_is_one_continuous_stream(call):
    """Ideal interpolation of a stage's output has no seams, in a stream of many parts."""
    from scipy.signal import resample

    (path := Path("i.py")).write_text("class Idle:\n def __call__(self, x, rng): return x")
    tables = config(grid=GRID | {"window": 8}, stage=[stage(f"{path}:Idle", oversampling=2)])
    configs.write_config(Path("c.toml"), tables)
    exports = []
    for factor in (2, 6):
        options = "--symbols", 2000, "--oversampling", factor, "--out", factor
        call("export", "c.toml", "--format", "raw", *options)
        exports.append(np.fromfile(f"{factor}/QPSK.cf32", np.complex64))
    errors = np.abs(resample(exports[0], len(exports[1])) - exports[1])[500:-500]
    assert errors.max() < 2e-3
    assert "from 2 to 64" in call("export", "c.toml", "--oversampling", 1, status=2).stderr


def test_options_can_be_swept_and_no_edit_reuses_a_count(tmp_path, no_figures):
    source = "class Loss:\n def __init__(self, db): self.gain = 10 ** (-db / 20)\n"
    source += " def __call__(self, samples, rng): return samples * self.gain"
    sweep = {"key": "stage.options.db", "values": [0, 3]}
    stages = [stage(f"{tmp_path}/l.py:Loss", "antenna", db=9), stage(Idle)]
    tables = config(stage=stages, sweep=sweep, ber=at_esn0(8, 4000))
    for text, simulated in ((source, 8000), (source, 0), (source + " * 1", 8000)):
        (tmp_path / "l.py").write_text(text)
        found = sim.run(tables, tmp_path / "out", workers=1)
        assert found.simulated == simulated
    for row, level in zip(found.ber, (8, 5), strict=True):
        assert_ber(row, qpsk_ber(10 ** (level / 10)))
    named = sim.trace(config(stage=stages), settings={"stage.Loss.options.db": 20}, symbols=1)
    np.testing.assert_allclose(named.received, named.sent / 10, atol=1e-5)


def test_a_stored_summary_runs_again(tmp_path, no_figures):
    (tmp_path / "b.py").write_text(BLANK_SOURCE)
    sim.run(config(stage=[stage(f"{tmp_path}/b.py:Blank")], ber=points(4, 64)), tmp_path, workers=1)
    assert sim.run(tmp_path / "summary.json", tmp_path, workers=1).simulated == 0


def test_a_recordings_own_config_runs_no_stage(tmp_path, call):
    source = "open('ran', 'w').close()\nclass Turn:\n def __call__(self, x, rng): return 1j * x"
    (tmp_path / "t.py").write_text(source)
    configs.write_config(tmp_path / "c.toml", config(grid=SPACED, stage=[stage("t.py:Turn")]))
    call("export", "c.toml", "--symbols", 20, "--out", "x")
    (tmp_path / "ran").unlink()
    done = call("decode", "x/QPSK.sigmf-meta", "--json")
    assert "stage is Python code, which was not run" in done.stderr
    assert not (tmp_path / "ran").exists() and not json.loads(done.stdout)["trusted"]
    done = call("decode", "x/QPSK.sigmf-meta", "--config", "c.toml", "--json")
    assert json.loads(done.stdout)["bit_errors"] == 0


class Short:
    def __call__(self, samples, rng):
        return samples[:, 1:]


class NoGenerator:
    def __call__(self, samples):
        return samples


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([stage(Short)], r"^stage 'Short': Short.__call__ \(.*\) returned shape \(8, 159\), where"),
        ([stage(Gain, gain=np.nan)], "returned NaN"),
        ([stage(Gain, gain=0)], "stage 'Gain' leaves 0 times the power"),
        ([stage(Gain, "receiver", gain=0)], "stage 'Gain' leaves no power"),
        ([stage(NoGenerator)], "NoGenerator.__call__ raised TypeError.*2 positional"),
        ([stage(Idle, bits=3)], r"Idle\(\*\*options\) raised TypeError"),
        ([stage(object)], r"object cannot be called: .* __call__\(self, samples, rng\)"),
        ([stage(Idle, "channel")], "stage 1: at = 'channel': .*transmitter, antenna, receiver"),
        ([{"source": Idle}], "stage 1: at is missing"),
        (stage(Idle), r"each under its own \[\[stage\]\]"),
        ([stage(Idle, "receiver", 2), stage(Idle, "receiver")], "same oversampling, such as 4"),
    ],
)
def test_a_fault_names_the_stage(stages, message):
    with pytest.raises(sim.InputError, match=message):
        configs.run(stage=stages, ber=points(4, 8))


@pytest.mark.parametrize(
    ("at", "oversampling", "measured", "message"),
    [
        ("receiver", 4, {"spectrum": {}}, r"stage 'Idle' does nothing in a run without \[ber\]$"),
        ("antenna", 4, {"papr": {"symbols": 8}}, r"stage 'Idle' does nothing .* or \[spectrum\]"),
        ("antenna", 1, {"spectrum": {}}, "nothing beyond tone ±16, which flatters the ACLR"),
        ("transmitter", 8, {"papr": {"symbols": 8}}, "oversampling = 4 is raised to 8"),
    ],
)
def test_a_stage_that_would_surprise_gets_a_warning(at, oversampling, measured, message):
    with pytest.warns(sim.SimWarning, match=message):
        configs.run(grid=GRID | {"window": 4}, stage=[stage(Idle, at, oversampling)], **measured)
