import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.core.phasors import phasors, ramps
from sim.core.prefetch import prefetched
from sim.core.tiles import to_rows, to_tiles
from sim.link.ofdm.interpolation import interpolate


@given(st.floats(-1e6, 1e6), st.floats(-4, 4))
def test_phasors_are_the_exponential_to_single_precision(phase, slope):
    points = np.arange(-50, 51)
    exact = np.exp(1j * (phase + slope * points))
    assert np.abs(phasors(phase + slope * points) - exact).max() < 1e-6
    assert np.abs(ramps(np.full(2, phase), slope, points) - exact).max() < 1e-6


@given(st.integers(0, 20), st.integers(1, 14))
def test_a_tile_has_a_row_in_each_lane(count, length):
    rows = np.arange(1, 1 + 2 * count * length, dtype="f4").view("c8").reshape(count, length)
    padded = np.pad(rows, ((0, -count % 8), (0, 0)))
    tiles = np.moveaxis(padded.view("f4").reshape(-1, 8, length, 2), 1, -1)
    assert np.array_equal(to_tiles(rows), tiles)
    assert np.array_equal(to_rows(tiles), padded)


@given(st.floats(-80, 300), st.floats(0.3, 7), st.floats(-0.44, 0.44))
def test_interpolation_follows_a_tone_and_gives_silence_beyond_it(first, step, share):
    cycles, times = share / max(step, 1), first + step * np.arange(700)
    found = interpolate(np.exp(2j * np.pi * cycles * np.arange(900))[None], first, step, 700)[0]
    from_edge, reach = np.minimum(times, 899 - times), 24 * max(step, 1)
    errors = np.abs(found - np.exp(2j * np.pi * cycles * times))
    assert errors[from_edge > reach].max(initial=0) < 1e-3
    assert np.abs(found[from_edge < -reach - 1]).max(initial=0) == 0


def test_prefetching_keeps_the_order_and_passes_errors_on():
    seen = []
    with pytest.raises(ZeroDivisionError):
        seen.extend(prefetched(12 // n for n in (4, 3, 2, 1, 0)))
    assert seen == [3, 4, 6, 12]
