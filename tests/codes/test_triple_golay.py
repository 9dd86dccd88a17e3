import numpy as np
import pytest

import sim
from sim.codes import triple_golay
from tests import reference


def test_length_six_is_every_golay_sequence_that_brute_force_finds():
    sequences = 1j ** np.indices((4,) * 6).reshape(6, -1).T
    sidelobes = [tuple(np.correlate(s, s, "full")[:5].round()) for s in sequences]
    known = set(sidelobes)
    golay = sequences[[tuple(-np.array(own)) in known for own in sidelobes]]
    words = sim.TripleGolayCode(1).encode(reference.bit_rows(8))
    assert set(map(tuple, reference.to_phases(words, 4))) == set(
        map(tuple, reference.to_phases(golay, 4))
    )


@pytest.mark.parametrize(("m", "steps", "stride"), [(1, [], 5), (2, [], 1), (3, [1], 2)])
def test_small_codes_are_one_to_one_and_decode_as_brute_force(m, steps, stride):
    code = sim.TripleGolayCode(m, steps, stride)
    words = code.encode(reference.bit_rows(code.bits))
    assert len(np.unique(reference.to_phases(words, 4), axis=0)) == 2**code.bits
    assert reference.papr(words, code.tones, 128).max() <= 2 + 1e-9
    reference.assert_maximum_likelihood(code, np.random.default_rng(m), trials=60)


@pytest.mark.parametrize("steps", [[13, 40], [17, 100, 35]])
def test_large_sparse_codes_keep_the_bound_and_round_trip(steps):
    code = sim.TripleGolayCode(len(steps) + 2, steps)
    bits = np.random.default_rng(0).integers(2, size=(500, code.bits))
    assert reference.papr(code.encode(bits), code.tones, 4096).max() <= 2 + 1e-9
    np.testing.assert_array_equal(code.decode(code.encode(bits)), bits)


@pytest.mark.parametrize("m", [1, 2, 3, 4, pytest.param(5, marks=pytest.mark.long)])
def test_the_distance_is_that_to_the_nearest_other_word(m):
    """All layouts share the constant and the outer variables' terms, so those can stay 0."""
    code, length = sim.TripleGolayCode(m), 3 << m
    firsts, cosets = code.roots[code.cosets.reshape(-1, length)], code._conjugates.copy()

    def nearest(rows):
        best, back = np.full(len(rows), length / 2, "f4"), code.roots.conj().astype("c8")
        found = np.zeros(len(rows), "i8"), np.zeros((len(rows), m + 1), "u1")
        triple_golay._search(np.ascontiguousarray(rows, "c8"), cosets, back, 0, best, *found)
        return 2 * (length - best.max())

    inner = min(m, 2)
    terms = np.repeat(np.arange(2**m) >> np.arange(inner)[:, None] & 1, 3, axis=1)
    words = (
        firsts[:, None] * 1j ** (np.indices((4,) * inner).reshape(inner, -1).T @ terms)
    ).reshape(-1, length)
    squared = [
        nearest(words[:, np.argsort(a)][:, b])
        for i, a in enumerate(code.layouts)
        for b in code.layouts[:i]
    ]
    for own, word in enumerate(firsts):  # then against the later cosets of its own layout
        cosets[own // 8, :, :, own % 8] = 0
        squared.append(nearest(word[None]))
    assert code.min_distance**2 == pytest.approx(min(squared))
