import numba
import numpy as np
import pytest
from scipy import stats

from sim.core.random import Stream, add_box_muller
from sim.core.tiles import to_rows
from tests.reference import assert_rate


def test_each_lane_is_numpys_sfc64():
    stream = Stream("any", 1)
    states = stream.state.T.copy()
    words = stream.words(1, np.full(100, 0xFFFFFFFF, np.uint32))[0]
    for lane, state in enumerate(states):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": state}}
        np.testing.assert_array_equal(words[:, lane], generator.random_raw(100) & 0xFFFFFFFF)


@numba.njit
def transform(high, low, out):
    out[:] = 0
    words = np.stack((high, low), 1).reshape(-1, 8)
    add_box_muller(out[0], 0, words, len(high), np.empty(high.shape, np.float32), 1.0)


def test_the_radius_is_exact_out_to_the_last_level():
    """No run could sample 7σ, so feed the transform the uniform values that lead there."""
    rng = np.random.default_rng(0)
    levels = np.r_[np.arange(1000), 2 ** rng.uniform(10, 43.9, 7000)].astype(np.uint64)
    high = (levels >> 13 << 1).astype(np.uint32).reshape(-1, 8)
    low = (levels & 0x1FFF | rng.integers(2**19, size=8000, dtype=np.uint64) << 13).astype(
        np.uint32
    )
    out = np.empty((1, 1000, 2, 8), np.float32)
    transform(high, low.reshape(-1, 8), out)
    power = (out[0].astype(float) ** 2).sum(axis=1).ravel()
    np.testing.assert_allclose(power, -np.log((levels + 0.5) / 2**44), rtol=2e-6, atol=2e-7)
    # With a uniform angle, those radii put the right share of one component beyond 7σ.
    beyond = np.arccos(np.minimum(7 / np.sqrt(2 * power[:1000]), 1)).sum() / np.pi / 2**44
    assert beyond == pytest.approx(stats.norm.sf(7), rel=0.005)


def test_angles_are_evenly_spaced_round_the_circle():
    low = (np.arange(2**19, dtype=np.uint32) << 13).reshape(-1, 8)
    out = np.empty((1, len(low), 2, 8), np.float32)
    transform(np.full(low.shape, 2**31, np.uint32), low, out)
    angles = np.sort(np.angle(to_rows(out).astype(complex)).ravel())
    np.testing.assert_allclose(angles, (np.arange(2**19) + 0.5) * np.pi / 2**18 - np.pi, atol=1e-6)


def test_noise_is_normal_into_the_tails():
    stream, beyond, count = Stream(1), np.zeros(4), 0
    for _ in range(50):
        values = stream.gaussian(128, 1000).ravel() * 2**0.5
        beyond += [np.count_nonzero(np.abs(values) > level) for level in (2, 3, 4, 5)]
        count += len(values)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    for level, hits in zip((2, 3, 4, 5), beyond, strict=True):
        assert_rate(hits, count, 2 * stats.norm.sf(level))


@pytest.mark.parametrize("view", [lambda x: x, np.square])
def test_lanes_parts_neighbours_and_streams_are_uncorrelated(view):
    count = 200_000
    draws = [Stream("key", batch).gaussian(1, count + 1).reshape(-1, 16) for batch in range(3)]
    columns = view(np.hstack([d[1:] for d in draws] + [draws[0][:-1]]).astype(float))
    assert np.abs(np.corrcoef(columns.T) - np.eye(64)).max() < 5 / count**0.5
