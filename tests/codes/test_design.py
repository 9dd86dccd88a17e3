from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.codes.groups import DesignedCode
from sim.codes.tones import parse_tones
from tests import configs, reference

WIFI = "-26..-1, 1..26"
FLOORS = {
    WIFI: (17, 30, 45),
    "-26..-22, -20..-8, -6..-1, 1..6, 8..20, 22..26": (17, 26, 41),
    "-36..-1, 1..36": (22, 34, 52),
    "-66..-1, 1..66": (27, 44, 68),
    "-122..-2, 2..122": (27, 49, 83),
    "-100..-71, -54..-1, 1..11, 21..60, 86..100": (22, 39, 65),
}


def assert_sound(code, mask, limit):
    bits = np.random.default_rng(0).integers(2, size=(200, code.bits))
    bits[0] = 0  # the groups' peaks are most likely to coincide here
    words = code.encode(bits)
    assert np.isin(code.tones, mask).all()
    np.testing.assert_allclose(np.abs(words), 1)
    assert reference.papr(words, code.tones, 8192).max() <= code.papr_bound + 1e-9 <= limit + 1e-9
    np.testing.assert_array_equal(code.decode(words), bits)


@pytest.mark.parametrize(
    "mask",
    [pytest.param(m, marks=pytest.mark.long) if len(parse_tones(m)) > 140 else m for m in FLOORS],
)
def test_the_floors_are_met(mask):
    for limit, floor in zip((2, 4, 8), FLOORS[mask], strict=True):
        code = sim.design(mask, max_papr=limit, q=4)
        assert code.bits >= floor
        assert_sound(code, parse_tones(mask), limit)


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(0.2, 1), st.floats(2, 12), st.sampled_from([2, 4, 6, 8]))
def test_random_masks(seed, density, limit, q):
    rng = np.random.default_rng(seed)
    mask = np.union1d(np.flatnonzero(rng.random(rng.integers(4, 120)) < density) - 50, [-50, 3])
    code = sim.design(mask, limit, q)
    assert_sound(code, mask, limit)
    assert DesignedCode(code.design).tones.tolist() == code.tones.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_the_largest_golay_word_is_found_as_by_brute_force(seed):
    mask = np.sort(np.random.default_rng(seed).permutation(26)[:13])
    fits = [
        m
        for m in (1, 2, 3)
        for steps in combinations(range(1, 26), m)
        if len(set(sums := reference.bit_rows(m).astype(int) @ steps)) == 2**m
        and np.isin(mask[:, None] + sums, mask).all(axis=1).any()
    ]
    assert sim.design(mask, 2, q=4).bits >= {1: 4, 2: 6, 3: 9}[max(fits)]


def test_lengths_of_three_times_a_power_of_two_beat_the_floors():
    for limit, by_eye in ((2, 20), (4, 2 * 16), (8, 4 * 12)):  # 1, 2 and 4 words on 24 + 24 tones
        assert sim.design(WIFI, limit).bits >= by_eye


def test_groups_decode_as_brute_force():
    code = sim.design("-5..-1, 2..4, 7", max_papr=6, q=2)
    assert len(code.groups) > 1
    reference.assert_maximum_likelihood(code, np.random.default_rng(1))


def test_a_distance_can_call_for_an_iterated_code_or_the_papers_code():
    code = sim.design(WIFI, 2, q=4, min_distance=7)
    assert code.construction == "2 blocks of 26"
    assert reference.least_distances(code.encode(reference.bit_rows(code.bits)))[1] >= 7
    assert sim.design("-48..-1, 1..48", 4, q=2, min_distance=9).construction == "SNC C3 (m=6, v=4)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tones": WIFI, "max_papr": 1.5}, "nearest is max_papr = 2, with 20 bits"),
        ({"tones": WIFI, "min_distance": 50}, "nearest is min_distance = 7.211"),
        ({"tones": "1..4", "notches": "0..9"}, "mask is empty: the notches cover all of 1..4"),
        ({"tones": ""}, "mask is empty"),
        ({"tones": WIFI, "q": 3}, "even"),
        ({"tones": "5..1"}, "write 1..5"),
        ({"tones": "1..1e9"}, "cannot read"),
        ({"tones": "1..99999999999"}, "stay within"),
    ],
)
def test_the_impossible_gets_the_nearest_thing_that_works(arguments, message):
    with pytest.raises(sim.InputError, match=message):
        sim.design(**arguments)


def test_a_stored_design_is_used_as_it_is_and_checked():
    poor = [{"type": "golay", "q": 4, "m": 2, "steps": [1, 2], "first_tone": 3}]
    scheme = {"type": "designed", "max_papr": 4, "design": poor}
    assert configs.link(scheme).scheme.tones.tolist() == [3, 4, 5, 6]
    with pytest.raises(sim.InputError, match="tones 5, outside the mask"):
        configs.link(scheme, grid={"tones": "1..4, 6"})


@pytest.mark.parametrize(
    ("group", "name"),
    [
        ({"type": "SNC", "q": 2, "m": 3, "v": 1}, "SNC C3 (m=3, v=1)"),
        ({"type": "triple-golay", "m": 1}, "Golay 6"),
        (
            {"type": "Iterated", "q": 2, "set_size": 2, "block_length": 4, "gaps": [1]},
            "2 blocks of 4",
        ),
    ],
)
def test_a_group_has_its_own_name_however_its_type_is_spelled(group, name):
    assert DesignedCode([group | {"first_tone": 1}]).construction == name
