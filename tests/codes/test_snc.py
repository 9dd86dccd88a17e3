from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from tests import reference

SMALL = [
    (2, 3, 1, "C2"),
    (2, 4, 1, "C2"),
    (2, 4, 2, "C3"),
    (2, 5, 2, "C2"),
    (2, 5, 3, "C2"),
    (2, 5, 3, "C3"),
    (2, 6, 1, "C3"),
    (2, 6, 2, "C3"),
    (2, 6, 4, "C3"),
    (4, 3, 1, "C2"),
    (4, 4, 1, "C3"),
    (4, 4, 2, "C21"),
    (4, 5, 1, "C3"),
    (6, 3, 1, "C2"),
    (6, 4, 1, "C3"),
    (6, 4, 2, "C3"),
    (8, 3, 1, "C3"),
    (10, 3, 1, "C21"),
]


@pytest.mark.parametrize(("q", "m", "v", "codebook"), SMALL)
def test_every_word_is_the_theorems_and_keeps_the_bound(q, m, v, codebook):
    code = sim.SncCode(q, m, v, nulls=3, codebook=codebook)
    theorem = reference.snc_phases(q, m, v, codebook)
    assert code.size == len(np.unique(theorem, axis=0))
    assert 2**code.bits <= code.size < 2 ** (code.bits + 1)
    assert reference.papr(np.exp(2j * np.pi * theorem / q), code.tones, 1024).max() <= 4 + 1e-9
    words = code.encode(reference.bit_rows(code.bits))
    used = {tuple(row) for row in reference.to_phases(words, q)}
    assert len(used) == 2**code.bits
    assert used <= {tuple(row) for row in theorem}


# Longer folds and tails under each bound, and several vectors of lanes.
LARGER = [(2, 7, 1, "C2"), (2, 7, 3, "C3"), (4, 4, 2, "C2"), (4, 5, 3, "C3"), (6, 5, 3, "C21")]
LARGER += [(10, 3, 1, "C2"), (10, 4, 1, "C3"), (10, 4, 2, "C21"), (18, 3, 1, "C3")]


@pytest.mark.parametrize(("q", "m", "v", "codebook"), SMALL + LARGER)
def test_decoder_is_brute_force(q, m, v, codebook):
    code = sim.SncCode(q, m, v, codebook=codebook)
    reference.assert_maximum_likelihood(code, np.random.default_rng(1), trials=60)


@given(st.sampled_from(SMALL), st.floats(0, 0.95), st.booleans(), st.integers(0, 999))
def test_noise_alone_with_erasures_and_ties_decodes_as_brute_force(case, erased, ties, seed):
    code, rng = sim.SncCode(*case[:3], codebook=case[3]), np.random.default_rng(seed)
    received = reference.gaussian(rng, 10, len(code.tones))
    received = (received.round() if ties else received) * (rng.random(received.shape) > erased)
    best = (received @ code.encode(reference.bit_rows(code.bits)).conj().T).real.max(axis=1)
    found = (received * code.encode(code.decode(received)).conj()).real.sum(axis=1)
    np.testing.assert_allclose(found, best, atol=1e-4)


def test_a_long_free_tail_of_a_partly_used_codebook_decodes_as_brute_force():
    """Too many words to list, but on one path the best head and the best tail are independent."""
    q, code, rng = 6, sim.SncCode(6, 5, 3, codebook="C2"), np.random.default_rng(4)
    received = reference.gaussian(rng, 40, len(code.tones))
    in_head, last = np.arange(len(code.tones)) % 24 < 16, 2**code.bits - 1
    best = np.full(len(received), -np.inf)
    for first in range(0, last, q**9):
        heads, tails = first + q**4 * np.arange(q**5), first + np.arange(q**4)
        head = (received * in_head @ code.indexed_words(heads).conj().T).real
        tail = (received * ~in_head @ code.indexed_words(tails).conj().T).real
        for metric, start in zip(head.T, heads[heads <= last], strict=False):
            best = np.maximum(best, metric + tail[:, : last - start + 1].max(axis=1))
    found = (received * code.encode(code.decode(received)).conj()).real.sum(axis=1)
    np.testing.assert_allclose(found, best, atol=1e-4)


def test_an_erased_word_decodes_to_zeros():
    assert not sim.SncCode(4, 9, 1).decode(np.zeros(516)).any()


def test_threads_can_share_a_code():
    code, rng = sim.SncCode(4, 7, 1), np.random.default_rng(5)
    bits = rng.integers(2, size=(8, 2000, code.bits))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(code.search, code.encode(bits).astype(np.complex64)))
    np.testing.assert_array_equal(found, bits)


@pytest.mark.parametrize(
    ("q", "m", "v", "codebook"), [(6, 4, 1, "C3"), (6, 3, 1, "C2"), (2, 5, 1, "C3")]
)
def test_an_unused_word_decodes_to_the_nearest_used_one(q, m, v, codebook):
    code = sim.SncCode(q, m, v, codebook=codebook)
    received = np.exp(2j * np.pi * reference.snc_phases(q, m, v, codebook) / q)[::3]
    best = (received @ code.encode(reference.bit_rows(code.bits)).conj().T).real.max(axis=1)
    found = (received * code.encode(code.decode(received)).conj()).real.sum(axis=1)
    assert (best < len(code.tones) - 1e-6).any()
    np.testing.assert_allclose(found, best, atol=1e-4)


@pytest.mark.parametrize(
    ("q", "m", "v", "codebook"), [c for c in SMALL if sim.SncCode(*c[:3], 1, c[3]).size < 2700]
)
def test_distances_are_the_enumerated_ones(q, m, v, codebook):
    code = sim.SncCode(q, m, v, codebook=codebook)
    words = np.exp(2j * np.pi * reference.snc_phases(q, m, v, codebook) / q)
    hamming, euclidean = reference.least_distances(words)
    assert code.min_hamming_distance == hamming
    assert code.min_distance == pytest.approx(euclidean)


@given(st.data())
def test_any_code_round_trips_within_its_bound(data):
    q, m = 2 * data.draw(st.integers(1, 6)), data.draw(st.integers(3, 8))
    v, nulls = data.draw(st.integers(1, m - 2)), data.draw(st.integers(0, 50))
    code = sim.SncCode(q, m, v, nulls, data.draw(st.sampled_from(["C2", "C3", "C21"])))
    bits = np.random.default_rng(nulls).integers(2, size=(20, code.bits), dtype=np.uint8)
    words = code.encode(bits)
    assert reference.papr(words, code.tones, 4096).max() <= 4 + 1e-9
    np.testing.assert_array_equal(code.search(words.astype(np.complex64)), bits)


def test_a_billion_words_decode_under_noise():
    code, rng = sim.SncCode(4, 9, 1), np.random.default_rng(2)
    bits = rng.integers(2, size=(2, 15, 30))
    received = code.encode(bits) + 1.2 * reference.gaussian(rng, 2, 15, 516)
    np.testing.assert_array_equal(code.decode(received * 1e-30), bits)


def test_a_code_past_64_bits_encodes_but_refuses_to_decode():
    code = sim.SncCode(62, 12, 1)
    bits = np.random.default_rng(3).integers(2, size=(4, code.bits), dtype=np.uint8)
    ranks, digits = code.labelling.split(bits)
    for row, rank, word in zip(bits, ranks, digits, strict=True):
        number = int(rank) * 62**12 + sum(int(d) * 62**i for i, d in enumerate(word[::-1]))
        assert number == int("".join(map(str, row)), 2)
    np.testing.assert_array_equal(code.labelling.merge(ranks, digits), bits)
    with pytest.raises(sim.InputError, match="too large to decode"):
        code.decode(code.encode(bits))


def test_a_code_moves_only_by_whole_tones():
    code = sim.GolayCode(2, 1)
    assert code.shifted(3.0).tones.tolist() == [2, 3]
    with pytest.raises(sim.InputError, match=r"offset = 2\.5: use a whole number"):
        code.shifted(2.5)


def test_tones_are_centred_and_placed_over_holes():
    assert sim.SncCode(2, 3, 1, nulls=2).tones.tolist() == [*range(-7, -1), *range(1, 7)]
    placed = sim.SncCode(2, 3, 1, nulls=1).placed([*range(-3, 5), *range(6, 20)])
    assert placed.tones.tolist() == [*range(-1, 5), *range(6, 12)]
    with pytest.raises(sim.InputError, match="no shift"):
        sim.SncCode(2, 3, 1, nulls=1).placed([*range(-6, 0), *range(2, 8)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sim.SncCode(3, 5, 1), "q = 3.*even"),
        (lambda: sim.SncCode(4, 2, 1), "m = 2"),
        (lambda: sim.SncCode(4, 5, 4), "v = 4.*1 to 3"),
        (lambda: sim.SncCode(4, 5, 1, nulls=-1), "nulls = -1"),
        (lambda: sim.SncCode(4, 5, 1, codebook="C4"), "codebook = 'C4'"),
        (lambda: sim.SncCode(2, 3, 1).encode([0, 1]), "length 3"),
        (lambda: sim.SncCode(2, 3, 1).encode([0, 1, 2]), "0 and 1"),
        (lambda: sim.SncCode(2, 3, 1).decode([np.nan] * 12), "NaN"),
        (lambda: sim.SncCode(2, 3, 1).decode([1] * 12, channel=[1, 2]), "channel has shape"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sim.InputError, match=message):
        call()


@pytest.mark.parametrize(("q", "m", "v"), [(2, 5, 1), (2, 5, 2), (2, 5, 3), (4, 4, 1), (4, 4, 2)])
@pytest.mark.parametrize("nulls", [0, 1, 6])
def test_no_word_exceeds_the_tighter_bound_and_some_come_near(q, m, v, nulls):
    code = sim.SncCode(q, m, v, nulls, "C2")
    words = np.exp(2j * np.pi * reference.snc_phases(q, m, v, "C2") / q)
    peak = reference.papr(words, code.tones, 512).max()
    assert 0.85 * code.tight_papr_bound < peak <= code.tight_papr_bound + 1e-9 < code.papr_bound


def test_the_quickstart_codes_tighter_bound_and_coding_gain():
    code = sim.SncCode(4, 7, 1)
    assert (code.facts()["papr_bound"], round(code.facts()["tight_papr_bound"], 2)) == (4, 2.69)
    assert sim.GolayCode(4, 0).coding_gain_db == pytest.approx(0)  # one QPSK tone
    assert "tight_papr_bound" not in sim.GolayCode(4, 5).facts()
