import numpy as np
import pytest
from scipy.special import expit, logsumexp

import sim
from sim.core.random import Stream
from sim.link.modulation.constellations import BITS_PER_TONE
from sim.measure.errors import noise_power
from tests import configs, reference
from tests.configs import QPSK, config, points
from tests.user_schemes import Qpsk, own

WIDE = {"fft_size": 128, "cyclic_prefix": 16, "tones": "-32..-1, 1..32", "spacing_hz": 1e3}
POLAR = {"type": "polar", "rate": 0.5}
FADING = {"type": "multipath", "powers_db": [0, -1, -3, -6]}


class SoftQpsk(Qpsk):
    def soft_bits(self, values, gains, noise):
        return 4 * self.gain * (values * gains.conj()).view(float) / noise


SOFT = {
    "uncoded": QPSK,
    "16qam": QPSK | {"modulation": "16qam"},
    "dft_spread": {"type": "dft_spread"},
    "half_pi": {"type": "dft_spread", "modulation": "pi/2-bpsk", "shaping_taps": [-0.28, 1, -0.28]},
    "shaped": {"type": "shaped", "max_papr": 2, "channel_bits": 80},
    "clipped": {"type": "clipped", "clip_ratio_db": 0},
    "slm": {"type": "slm"},
    "pts": {"type": "pts"},
    "tone_reservation": {"type": "tone_reservation"},
    "python": own(SoftQpsk, Gain=3),
}


@pytest.mark.parametrize("modulation", BITS_PER_TONE)
def test_a_points_soft_bits_are_the_sums_over_the_constellation(modulation):
    rng, scheme = (
        np.random.default_rng(0),
        sim.scheme(sim.Grid("1"), type="uncoded", modulation=modulation),
    )
    labels = reference.bit_rows(scheme.bits)
    heard, gains = (reference.gaussian(rng, 200, 1) for _ in range(2))
    scores = -(np.abs(heard - gains * scheme.transmit(labels)[:, 0]) ** 2) / 0.3
    expected = [logsumexp(scores[:, b == 0], 1) - logsumexp(scores[:, b == 1], 1) for b in labels.T]
    np.testing.assert_allclose(scheme.soft_bits(heard, gains, noise=0.3).T, expected, atol=0.03)


def foreseen_and_made(scheme, esn0_db, **sections):
    """Errors among the bits of each band of confidence: as the soft bits foresee them, and real."""
    link = configs.link(scheme | {"fec": POLAR}, grid=WIDE, **sections)
    noise, data = (
        noise_power(link, esn0_db),
        link.scheme.payload.draw(Stream(0), 1000 // link.frame.symbols),
    )
    inner = link.scheme.inner_scheme
    soft = (
        inner.soft_bits(*configs.observed(link, data, Stream(1), noise), noise)
        .swapaxes(1, 2)
        .ravel()
    )
    wrong = (soft < 0) != inner.payload.unpack(link.scheme.channel_bits(data)).ravel()
    band = np.digitize(np.abs(soft), [1, 2, 4])
    return np.bincount(band, expit(-np.abs(soft)))[:3], np.bincount(band, wrong)[:3]


@pytest.mark.parametrize("channel", [{}, FADING])
@pytest.mark.parametrize("name", SOFT)
def test_every_schemes_soft_bits_are_calibrated(name, channel):
    np.testing.assert_allclose(*foreseen_and_made(SOFT[name], 3, channel=channel), rtol=0.12)


@pytest.mark.parametrize(
    ("name", "esn0_db", "sections"),
    [
        ("16qam", 30, {"amplifier": {"type": "rapp", "output_backoff_db": 1.5}}),
        ("16qam", 20, {"amplifier": {"type": "saleh", "output_backoff_db": 3}, "channel": FADING}),
        ("uncoded", 2, {"receiver": {"estimator": "ls"}, "channel": FADING}),
        ("uncoded", 2, {"receiver": {"estimator": "ls", "antennas": 2}, "channel": FADING}),
        ("16qam", 9, {"receiver": {"estimator": "ls"}, "channel": FADING}),
        ("dft_spread", 5, {"receiver": {"estimator": "ls"}, "channel": FADING}),
        ("uncoded", -9, {"receiver": {"estimator": "lmmse"}, "channel": FADING}),
        ("uncoded", 30, {"channel": FADING | {"doppler_hz": 200}}),
        ("uncoded", 10, {"interferer": {"type": "noise", "tones": "0..9", "power_db": -3}}),
        (
            "uncoded",
            25,
            {
                "receiver": {"estimator": "ls"},
                "frame": {"symbols": 4},
                "channel": FADING | {"doppler_hz": 25},
            },
        ),
    ],
)
def test_soft_bits_allow_for_what_else_disturbs_them(name, esn0_db, sections):
    """These are Gaussian only roughly. Left out, they would be wrong several times over."""
    np.testing.assert_allclose(*foreseen_and_made(SOFT[name], esn0_db, **sections), rtol=0.25)


@pytest.mark.parametrize(
    ("fec", "tones", "ebn0_db", "errors", "blocks"),
    [
        ({"type": "polar", "bits": 64}, "1..64", 2.5, 201, 6000),
        ({"type": "polar", "bits": 20}, "1..132", 2.25, 214, 5000),
    ],
)
def test_a_polar_link_has_the_block_error_rate_of_a_plain_list_decoder(
    fec, tones, ebn0_db, errors, blocks
):
    (row,) = configs.run(
        QPSK | {"fec": fec}, grid={"tones": tones}, ber=points(ebn0_db, 20_000)
    ).ber
    reference.assert_rate(row["block_errors"], row["symbols"], errors / blocks, blocks)


def test_an_ldpc_codeword_over_a_frame_is_as_good_as_sionnas():
    scheme, frame = QPSK | {"fec": {"type": "ldpc", "rate": 0.5}}, {"symbols": 5}
    found = configs.run(scheme, grid={"tones": "1..100"}, frame=frame, ber=points(1.5, 10_000))
    assert [found.schemes[0][key] for key in ("bits", "fec_bits", "fec_symbols")] == [100, 500, 5]
    assert found.ber[0]["bits"] == 10_000 * 100
    assert 0.01 < found.ber[0]["bler"] < 158 / 2200 * 1.3


@pytest.mark.parametrize("name", SOFT)
@pytest.mark.parametrize("kind", ["polar", "ldpc", "convolutional"])
def test_every_code_helps_every_scheme(name, kind):
    coded = SOFT[name] | {"name": "coded", "fec": {"type": kind}}
    ber = {"esn0_db": {"16qam": 12, "half_pi": 3, "shaped": 5}.get(name, 7), "max_symbols": 400}
    bare, helped = configs.run(SOFT[name], coded, grid=WIDE, frame={"symbols": 2}, ber=ber).ber
    assert helped["ber"] < bare["ber"] / 3


def test_coded_bits_are_scrambled_and_all_rates_share_one_waveform(tmp_path, no_figures):
    scheme = sim.scheme(sim.Grid(**WIDE), type="uncoded", fec=POLAR)
    assert sim.Grid(**WIDE).papr(scheme.transmit(np.zeros(64))) < 10  # unscrambled, it would be 64
    sweep = {"key": "scheme.fec.rate", "values": [0.25, 0.5]}
    tables = config(
        QPSK | {"fec": POLAR}, grid=WIDE, papr={"symbols": 100}, ber=points(2, 8), sweep=sweep
    )
    found = sim.run(tables, tmp_path, workers=1)
    assert ([row["bits"] for row in found.schemes], found.simulated) == ([32, 64], 116)
    assert sim.load(tmp_path).tables == found.tables


def test_a_codeword_spans_as_much_of_a_frame_as_its_code_can():
    link = configs.link(QPSK | {"fec": POLAR}, grid=WIDE, frame={"symbols": 28})
    assert (link.scheme.symbols, link.scheme.bits) == (14, 896)  # polar payloads end at 1,706


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (
            QPSK | {"fec": {"type": "polar", "rate": 0.1}},
            "13 payload bits in 128 coded bits; use bits from 20",
        ),
        (QPSK | {"fec": POLAR | {"bits": 30}}, "keep one"),
        (QPSK | {"fec": POLAR | {"iterations": 3}}, "only for type = 'ldpc'"),
        (QPSK | {"fec": POLAR | {"symbols": 2}}, r"must divide \[frame\] symbols = 1"),
        (QPSK | {"fec": {"type": "turbo"}}, "use one of polar, ldpc"),
        (QPSK | {"fec": "polar"}, "one table of keys"),
        (own(Qpsk) | {"fec": POLAR}, "a method soft_bits"),
    ],
)
def test_a_code_that_cannot_be_had_names_one_that_can(scheme, message):
    with pytest.raises(sim.InputError, match=message):
        configs.link(scheme, grid=WIDE)


def test_the_convolutional_scheme_is_as_good_as_the_same_code_through_fec():
    """Distortion fades with the signal, so soft bits without it overrate strong tones."""
    qam = {"modulation": "16qam"}
    own_type, through_fec = configs.run(
        qam | {"type": "convolutional", "bits": 104},
        qam | {"type": "uncoded", "fec": {"type": "convolutional", "bits": 104}},
        grid={"preset": "802.11a"},
        amplifier={"type": "rapp", "output_backoff_db": 1.5},
        channel=FADING,
        ber={"esn0_db": 20, "max_symbols": 20_000, "min_block_errors": 1e9},
    ).ber
    errors = through_fec["block_errors"]
    assert errors > 50 and own_type["block_errors"] < errors + 4 * (2 * errors) ** 0.5


def test_a_rate_may_be_a_fraction():
    link = configs.link(QPSK | {"fec": {"type": "convolutional", "rate": "3/4"}})
    assert link.scheme.bits == 30  # of 40 coded bits
    with pytest.raises(sim.InputError, match="rate"):
        configs.link(QPSK | {"fec": {"type": "convolutional", "rate": "3/0"}})
