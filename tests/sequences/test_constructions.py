"""Each construction is checked with np.correlate, not with the library's own checks."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import sim
from sim import sequences
from tests import reference

EVEN = st.integers(1, 5).map(lambda half: 2 * half)
SEEDS = st.sampled_from([(2, 10), (3, 9), (3, 6), (4, 8), (4, 6), (5, 5), (6, 12), (7, 3), (8, 20)])


def assert_mocs(sets):
    for i, k in combinations_with_replacement(range(len(sets)), 2):
        total = sum(np.correlate(a, b, "full") for a, b in zip(sets[i], sets[k], strict=True))
        if i == k:
            assert total[len(total) // 2].real > 0.5
            total[len(total) // 2] = 0
        assert np.abs(total).max() < 1e-8


def coefficients(data, q, m, v):
    digit = st.integers(0, q - 1)
    low, high = (data.draw(st.permutations(part)) for part in (range(1, v + 1), range(v + 1, m)))
    return {
        "permutation": low + high,
        "linear": data.draw(st.lists(digit, min_size=m, max_size=m)),
        "cross": data.draw(st.lists(digit, min_size=v, max_size=v)),
        "constant": data.draw(digit),
    }


def test_a_boolean_function_truncates_with_its_first_variable_lowest():
    f = sequences.BooleanFunction(4, 3, {(1, 3): 2, (2,): 1}) + {(2,): 2, (): 1}
    assert f.phases(7).tolist() == [1, 1, 0, 0, 1, 3, 0]
    assert f.sequence(3).tolist() == [1j, 1j, 1]


@given(EVEN, st.integers(2, 7), st.data())
def test_chens_sets_are_complementary(q, m, data):
    v = data.draw(st.integers(1, m - 1))
    members = sequences.chen_set(q, m, v, **coefficients(data, q, m, v))
    assert members.shape == (4, 2 ** (m - 1) + 2**v)
    assert_mocs([members])


@given(EVEN, st.integers(3, 7), st.data())
def test_the_corrected_theorem_holds_and_the_printed_one_only_by_luck(q, m, data):
    v = data.draw(st.integers(1, m - 2))
    chosen = coefficients(data, q, m, v)
    assert_mocs(sequences.snc_mocs(q, m, v, **chosen))
    printed = sequences.check_mocs(sequences.snc_sets_as_printed(q, m, v, **chosen))
    assert bool(printed) == (chosen["permutation"][-1] == m - 1)


@given(EVEN, st.integers(1, 6), st.data())
def test_boolean_seeds(q, n, data):
    order = data.draw(st.permutations(range(1, n + 1)))
    cuts = sorted(data.draw(st.sets(st.integers(1, n), max_size=2)) - {n})
    linear = data.draw(st.lists(st.integers(0, q - 1), min_size=n, max_size=n))
    family = sequences.boolean_mocs(q, np.split(order, cuts), linear)
    assert family.shape == (2 ** (len(cuts) + 1),) * 2 + (2**n,)
    assert_mocs(family)


@given(
    st.lists(st.sampled_from([2, 10, 26]), max_size=2),
    st.lists(st.sampled_from([3, 5, 11, 13]), max_size=2),
)
def test_golay_pairs_and_their_mates(binary, quaternary):
    length = int(np.prod(binary + quaternary))
    assume(len(quaternary) <= len(binary) + 1 and length < 3000)
    pair = sequences.golay_pair(length)
    assert set(pair.ravel()) <= ({1, -1, 1j, -1j} if quaternary else {1, -1})
    assert pair.shape == (2, length)
    assert_mocs(sequences.with_mate(pair))


@given(SEEDS, st.integers(2, 3), st.integers(0, 99))
def test_products_with_any_unitary_matrix(shape, order, seed):
    family = sequences.seed_mocs(*shape)
    assert family.shape[1:] == shape
    np.testing.assert_allclose(np.abs(family), 1)
    assert_mocs(family)
    assume(order <= len(family))
    matrix = np.linalg.qr(reference.gaussian(np.random.default_rng(seed), order, order))[0]
    assert_mocs(sequences.unitary_product(family, matrix))
    assert_mocs(sequences.kronecker_product(family[:2], sequences.seed_mocs(3, 3)))


@given(SEEDS, st.lists(st.integers(0, 30), max_size=3))
def test_iteration_to_any_depth_from_any_number_of_sets(shape, nulls):
    family = sequences.seed_mocs(*shape)
    assume(len(family) >= 2 ** len(nulls))
    result, depth = sequences.iterate(family, nulls), len(nulls)
    zeros = sum(b << (depth - 1 - i) for i, b in enumerate(nulls))
    assert result.shape == (len(family) >> depth, shape[0], (shape[1] << depth) + zeros)
    assert np.count_nonzero(result[0, 0] == 0) == zeros
    assert_mocs(result)


@given(SEEDS, st.lists(st.integers(0, 30), max_size=5))
def test_any_gaps_and_phases_keep_a_set_complementary(shape, gaps):
    family = sequences.seed_mocs(*shape)
    gaps = gaps[: len(family) - 1]
    members = sequences.join_blocks(family, gaps, np.arange(len(gaps) + 1) ** 2)
    assert members.shape == (shape[0], shape[1] * (len(gaps) + 1) + sum(gaps))
    assert_mocs([members])
    assert sequences.continuous_papr(members).max() <= shape[0] + 1e-8


@pytest.mark.parametrize(
    ("q", "m", "v", "codebook"), [(2, 5, 2, "C2"), (4, 4, 1, "C3"), (6, 3, 1, "C21")]
)
def test_codebooks_are_the_theorems(q, m, v, codebook):
    words, theorem = (
        sequences.codebook_words(q, m, v, 0, codebook),
        reference.snc_phases(q, m, v, codebook),
    )
    assert len(words) == len(theorem) == sequences.codebook_size(q, m, v, codebook)
    assert set(map(tuple, reference.to_phases(words, q))) == set(map(tuple, theorem))
    assert sequences.minimum_distances(words) == pytest.approx(reference.least_distances(words))


def test_rates_floor_in_integers():
    assert sequences.paper_rate(10, 3, 1, 0, "C3") == 3 / 12  # log(1000)/log(10) is under 3
    assert sequences.bit_rate(10, 3, 1, 0, "C3") == 9 / 12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sequences.golay_pair(7), "is known; use 6,"),
        (lambda: sequences.seed_mocs(3, 5), "prime factor above 3"),
        (lambda: sequences.iterate(sequences.seed_mocs(3, 3), [1, 1]), "needs 4 sets"),
        (lambda: sequences.snc_mocs(2, 4, 1, permutation=[2, 1, 3]), "permutation"),
        (lambda: sequences.unitary_product(np.ones((2, 2, 2)), np.ones((2, 2))), "orthogonal rows"),
        (lambda: sequences.codebook_words(4, 9, 1), "limit"),
        (lambda: sequences.join_blocks(sequences.seed_mocs(2, 2), [1], [1, 1j]), "in radians"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sim.InputError, match=message):
        call()


@given(
    st.permutations([1, 2]),
    st.permutations([3, 4]),
    st.lists(st.integers(0, 5), min_size=8, max_size=8),
)
def test_a_codeword_under_the_papers_symbols(low, high, digits):
    pi, mu_s, lambda_s, mu = low + high, digits[:5], digits[5:7], digits[7]
    x = {k: np.arange(20) >> (k - 1) & 1 for k in range(1, 6)}
    g = 3 * sum(x[pi[s]] * x[pi[s + 1]] for s in range(3)) + mu
    g += sum(lambda_s[s] * x[pi[s]] * x[5] for s in range(2)) + sum(mu_s[s - 1] * x[s] for s in x)
    f = g + 3 * x[pi[-1]] + 3 * x[5] * x[pi[1]]
    expected = np.r_[np.exp(2j * np.pi * g / 6), 0, 0, 0, np.exp(2j * np.pi * f / 6)]
    word = sequences.snc_word(6, 5, 2, b=3, pi=pi, mu_s=mu_s, lambda_s=lambda_s, mu=mu)
    np.testing.assert_allclose(word, expected, atol=1e-12)
    with pytest.raises(sim.InputError, match=r"^mu_s = .* give 5 coefficients"):
        sequences.snc_word(6, 5, 2, mu_s=digits)
