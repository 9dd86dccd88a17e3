import numpy as np
import pytest
from scipy import stats
from scipy.special import erfc

import sim
from sim.core.random import Stream
from sim.link.config import LinkConfig
from sim.link.transmitter.transmitter import Transmitter
from sim.measure.counts import Counts
from sim.measure.errors import ErrorProbe
from sim.measure.importance import ImportanceProbe
from sim.measure.intervals import proportion_interval
from sim.measure.papr import PaprProbe, ccdf_rows
from sim.measure.theory import uncoded_ber
from tests import configs, reference
from tests.configs import QPSK, SNC

SEEDS = 400
FLAT = {"type": "multipath", "powers_db": [0]}


def assert_covers(rows, name, truth):
    covered = sum(row[f"{name}_low"] <= truth <= row[f"{name}_high"] for row in rows)
    assert covered >= stats.binom.ppf(0.001, len(rows), 0.95), (name, covered)


def test_closed_forms_are_the_textbook_ones():
    snr = 10**1.2

    def q(x):
        return 0.5 * erfc(x / 2**0.5)

    a = (snr / 5) ** 0.5
    assert uncoded_ber("bpsk", 12, False) == pytest.approx(q((2 * snr) ** 0.5))
    assert uncoded_ber("16qam", 12, False) == pytest.approx(
        (3 * q(a) + 2 * q(3 * a) - q(5 * a)) / 4
    )
    assert uncoded_ber("8psk", 20, False) == pytest.approx(
        2 / 3 * q(200**0.5 * np.sin(np.pi / 8)), rel=1e-5
    )
    assert uncoded_ber("bpsk", 12, True) == pytest.approx((1 - (snr / (1 + snr)) ** 0.5) / 2)


@pytest.mark.parametrize("hits", [0, 3, 50])
def test_proportions_are_scipys_exact_interval(hits):
    assert proportion_interval(hits, 50) == pytest.approx(stats.binomtest(hits, 50).proportion_ci())


def test_no_errors_is_an_upper_bound():
    row = configs.run(ber=configs.points(30, 1000)).ber[0]
    assert (row["ber"], row["ber_low"]) == (0, 0)
    assert row["ber_high"] == row["bler_high"] == pytest.approx(1 - 0.025 ** (1 / 1000))


@pytest.mark.parametrize(
    ("scheme", "channel", "esn0_db"),
    [
        (QPSK, {}, 9),
        (QPSK, FLAT, 25),
        (SNC, {}, 0.5),
        (SNC | {"codebook": "C2", "q": 6}, {}, 8),
        (SNC, FLAT, 14),
        ({"type": "convolutional"}, FLAT, 16),
        ({"type": "slm", "side_tones_per_bit": 1}, {}, 6),
    ],
)
@pytest.mark.parametrize("symbols", [200, 2000])
def test_error_intervals_cover(scheme, channel, esn0_db, symbols):
    """The truth is the pool of all seeds, whose own error is a twentieth of one run's."""
    probe = ErrorProbe(configs.link(scheme, channel=channel), esn0_db)
    counts = [probe.count(Stream(seed), 0, symbols) for seed in range(SEEDS)]
    truth, rows = sum(counts, Counts()).rates(), [each.rates() for each in counts]
    for name in ("ber", "bler"):
        assert_covers(rows, name, truth[name])


def test_intervals_cover_the_closed_form_when_errors_stop_the_run():
    ber = {"ebn0_db": 30, "min_block_errors": 20}
    rows = [configs.run(seed=seed, channel=FLAT, ber=ber).ber[0] for seed in range(200)]
    assert_covers(rows, "ber", (1 - (1000 / 1001) ** 0.5) / 2)


def test_intervals_are_no_wider_than_they_need_be():
    row = configs.run(ber=configs.points(2, 20_000)).ber[0]
    binomial = 1.96 * (row["ber"] * (1 - row["ber"]) / row["bits"]) ** 0.5
    assert (row["ber_high"] - row["ber_low"]) / 2 == pytest.approx(binomial, rel=0.05)


def test_importance_intervals_cover_the_closed_form():
    probe = ImportanceProbe(configs.link(QPSK | {"modulation": "16qam"}), 23)
    rows = [probe.count(Stream(seed), 0, 100).rates() for seed in range(200)]
    assert_covers(rows, "ber", uncoded_ber("16qam", 23, False))


def test_ccdf_intervals_cover_the_enumerated_distribution():
    scheme = configs.link(SNC).scheme
    every = reference.papr(scheme.code.encode(reference.bit_rows(scheme.bits)), scheme.tones, 128)
    level = np.round(10 * np.log10(np.quantile(every, 0.8)), 1)
    probe = PaprProbe(Transmitter(sim.Grid(**configs.GRID), scheme, LinkConfig()), 128)
    rows = [
        ccdf_rows(probe.count(Stream(seed), 0, 300), False)[round(level * 50)]
        for seed in range(SEEDS)
    ]
    assert_covers(rows, "ccdf", np.mean(10 * np.log10(every) > level))
