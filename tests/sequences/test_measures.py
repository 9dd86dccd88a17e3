import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import sim
from sim import sequences
from tests import reference


@given(st.integers(1, 20))
def test_correlation_follows_the_papers_definition(length):
    a, b = reference.gaussian(np.random.default_rng(length), 2, length)
    expected = [
        sum(a[i] * b[i + u].conjugate() for i in range(length) if 0 <= i + u < length)
        for u in range(1 - length, length)
    ]
    np.testing.assert_allclose(sequences.cross_correlation(a, b), expected, atol=1e-12)


CHECKS = {
    "pair": (lambda x: sequences.check_golay_pair(*x), sequences.golay_pair(26)),
    "set": (sequences.check_complementary, sequences.chen_set(4, 4, 1)),
    "mocs": (sequences.check_mocs, sequences.snc_mocs(2, 4, 2)),
    "complete": (sequences.check_complete, sequences.seed_mocs(3, 9)),
}


@pytest.mark.parametrize("name", CHECKS)
def test_each_check_rejects_any_one_changed_element(name):
    check, good = CHECKS[name]
    assert check(good)
    for index in np.ndindex(good.shape):
        bad = good.copy()
        bad[index] *= -1
        assert not check(bad), index


def test_a_check_says_where_it_fails():
    found = sequences.check_complementary([[1, 0, 0, 3], [1, 1, 0, 0]])
    assert (found.worst, found.shift) == (pytest.approx(3), 3)
    found = sequences.check_mocs([[[1, 0]], [[0, 2]]])
    assert (found.worst, found.shift, found.sets) == (pytest.approx(2), 1, (0, 1))
    assert "complete code has 4" in sequences.check_complete(sequences.snc_mocs(2, 3, 1)).problem


@given(st.integers(2, 60))
def test_continuous_papr_is_the_optimisers(length):
    a = reference.gaussian(np.random.default_rng(length), length)

    def loss(t):
        return -(abs(np.polyval(a[::-1], np.exp(2j * np.pi * t))) ** 2) / np.sum(abs(a) ** 2)

    grid = np.arange(400 * length) / (400 * length)
    near = grid[loss(grid).argmin()]
    best = minimize_scalar(loss, bounds=(near - grid[1], near + grid[1]), options={"xatol": 1e-12})
    assert sequences.continuous_papr(a) == pytest.approx(-best.fun, abs=1e-7)


def test_published_sampled_and_continuous_peaks():
    members = sequences.iterate(sequences.snc_mocs(2, 7, 1), [1])[0]
    assert sim.papr(members).max() == pytest.approx(2.5986, abs=5e-5)
    assert sequences.continuous_papr(members).max() == pytest.approx(2.6136, abs=5e-5)


def test_papr_keeps_leading_axes_and_refuses_silence():
    np.testing.assert_allclose(sim.papr(np.ones((2, 3, 5)) * 1e-200, 1), np.full((2, 3), 5))
    with pytest.raises(sim.InputError, match="all zeros"):
        sim.papr([0, 0])


@pytest.mark.parametrize(
    ("scale", "tolerance", "message"),
    [(1, np.nan, "tolerance = nan"), (1, -1, "tolerance = -1"), (1e200, None, "scale them down")],
)
def test_a_check_that_cannot_compare_gives_no_verdict(scale, tolerance, message):
    with pytest.raises(sim.InputError, match=message):
        sequences.check_golay_pair([scale, scale], [scale, scale], tolerance)
