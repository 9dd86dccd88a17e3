import numpy as np
import pytest
from scipy import integrate, stats

import sim
from sim.measure.distances import union_bounds
from sim.measure.theory import uncoded_ber
from tests import configs, reference
from tests.configs import QPSK, SNC, assert_ber, points

GOLAY = {"type": "golay", "q": 4, "m": 3}
CODES = [
    SNC,
    SNC | {"q": 6, "m": 3, "codebook": "C2"},
    SNC | {"q": 2, "codebook": "C2"},
    GOLAY | {"q": 6},
]
GRID = {"tones": "-66..66"}


def weighted(scheme, ebn0_db, width=0.03, **sections):
    ber = {"ebn0_db": ebn0_db, "method": "importance", "relative_half_width": width}
    return configs.run(scheme, ber=ber, **sections).ber[0]


def as_blocks(row):
    return {key: row[key.replace("ber", "bler")] for key in ("ber", "ber_low", "ber_high")}


@pytest.mark.parametrize(
    ("modulation", "ebn0_db"),
    [("bpsk", 14), ("qpsk", 14), ("qpsk", 3), ("8psk", 17), ("64qam", 22), ("16qam", 4)],
)
def test_uncoded_rates_are_the_closed_forms(modulation, ebn0_db):
    row = weighted(QPSK | {"modulation": modulation}, ebn0_db)
    expected = uncoded_ber(modulation, row["esn0_db"], False)
    assert_ber(row, expected)
    if modulation in ("bpsk", "qpsk"):
        assert_ber(as_blocks(row), -np.expm1(row["bits"] / row["symbols"] * np.log1p(-expected)))


COSET = {"type": "golay", "q": 2, "m": 4, "paths": 1}


def biorthogonal_bler(ebn0_db):
    mean = (2 * 5 * 10 ** (ebn0_db / 10)) ** 0.5

    def beaten(x):
        return -np.expm1(15 * np.log1p(-2 * stats.norm.sf(x))) * stats.norm.pdf(x - mean)

    return stats.norm.cdf(-mean) + integrate.quad(beaten, 1e-9, 30, epsabs=0)[0]


@pytest.mark.parametrize("ebn0_db", [3, 10.5])
def test_a_binary_golay_coset_is_a_biorthogonal_code(ebn0_db):
    assert_ber(as_blocks(weighted(COSET, ebn0_db, grid=GRID)), biorthogonal_bler(ebn0_db))


@pytest.mark.parametrize("ebn0_db", [3, 7])
def test_weighted_intervals_cover_the_exact_integral(ebn0_db):
    ber, truth = points(ebn0_db, 64, method="importance"), biorthogonal_bler(ebn0_db)
    rows = [configs.run(COSET, grid=GRID, seed=seed, ber=ber).ber[0] for seed in range(100)]
    covered = sum(row["bler_low"] <= truth <= row["bler_high"] for row in rows)
    assert covered >= stats.binom.ppf(0.001, 100, 0.95)


@pytest.mark.parametrize("scheme", CODES)
def test_importance_sampling_agrees_with_plain_monte_carlo(scheme):
    plain = configs.run(scheme, grid=GRID, ber=points(5, 1_500_000)).ber[0]
    row = weighted(scheme, 5, 0.06, grid=GRID)
    assert_ber(row, plain["ber"])
    assert_ber(as_blocks(row), plain["bler"])


def test_the_quickstart_code_reaches_a_trillionth_and_meets_its_union_bound():
    scheme = SNC | {"m": 7}
    row = weighted(scheme, 7.6, 0.1, grid=GRID)
    assert row["stop_reason"] == "relative_half_width"
    assert 0.9 * row["ber"] <= row["ber_low"] < row["ber_high"] <= 1.1 * row["ber"] < 1.1e-12
    bits, blocks = union_bounds(sim.SncCode(4, 7, 1), np.array([row["esn0_db"]]))
    assert_ber(row, bits[0])
    assert_ber(as_blocks(row), blocks[0])


@pytest.mark.parametrize(
    "code", [sim.SncCode(4, 4, 1), sim.SncCode(2, 5, 1, 1, "C2"), sim.GolayCode(4, 3)]
)
def test_union_bounds_are_the_sums_over_all_pairs(code):
    bits = reference.bit_rows(code.bits)
    words = code.encode(bits)
    chances = stats.norm.sf(np.linalg.norm(words[:, None] - words, axis=-1) * (10**0.6 / 2) ** 0.5)
    np.fill_diagonal(chances, 0)
    expected = (
        (chances * (bits[:, None] != bits).mean(axis=-1)).sum() / len(bits),
        chances.sum() / len(bits),
    )
    np.testing.assert_allclose(np.ravel(union_bounds(code, np.array([6.0]))), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "scheme", [*CODES, {"type": "iterated", "block_length": 4, "nulls": [1, 2]}]
)
def test_the_exact_papr_distribution_is_that_of_every_word(scheme):
    grid = {"tones": "-15..15", "fft_size": 32}
    code = configs.link(scheme, grid=grid).scheme.code
    words = code.encode(reference.bit_rows(code.bits))
    levels = 10 * np.log10(reference.papr(words, code.tones, 64))
    found = configs.run(scheme, grid=grid, papr={"method": "exact", "oversampling": 2})
    assert found.schemes[0]["papr_symbols"] == len(words)
    for row in found.papr:
        assert (
            np.mean(levels > row["papr_db"] + 1e-4)
            <= row["ccdf"]
            <= np.mean(levels > row["papr_db"] - 1e-4)
        )
        assert row["ccdf_low"] == row["ccdf"] == row["ccdf_high"]
    peak = max(reference.papr(part, code.tones, 4096).max() for part in np.array_split(words, 8))
    assert found.schemes[0]["papr_max_db"] == pytest.approx(10 * np.log10(peak), abs=3e-4)


@pytest.mark.parametrize(
    ("scheme", "sections", "message"),
    [
        ({"type": "slm"}, {}, "only uncoded, snc and golay"),
        (QPSK, {"channel": {"type": "multipath", "powers_db": [0]}}, "needs plain AWGN"),
        (QPSK, {"amplifier": {"type": "rapp", "input_backoff_db": 3}}, "needs plain AWGN"),
        (SNC | {"m": 7, "q": 8}, {"grid": GRID}, r"limit is 2\^24 words"),
    ],
)
def test_importance_sampling_refuses_what_it_does_not_cover(scheme, sections, message):
    with pytest.raises(sim.InputError, match=message):
        weighted(scheme, 5, **sections)
