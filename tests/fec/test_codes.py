"""What holds for all three codes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from sim.core.errors import InputError
from sim.fec import Convolutional, Ldpc, Polar
from tests.fec import plain

each_code = pytest.mark.parametrize("kind", [Polar, Ldpc, Convolutional])


@each_code
@given(n=st.integers(31, 300) | st.integers(31, 16_385), share=st.floats(0, 1), data=st.data())
def test_any_size_in_range_makes_the_round_trip(kind, n, share, data):
    payloads = kind.payload_range(n)
    certainty = data.draw(st.sampled_from([8.0, 1e6, 1e300, np.inf]))
    for k in (payloads[0], payloads[int(share * (len(payloads) - 1))], payloads[-1]):
        code, bits = kind(k, n), np.random.default_rng(k).integers(2, size=(3, k))
        llr = np.where(code.encode(bits), -certainty, certainty)
        np.testing.assert_array_equal(code.decode(llr), bits)
    for k in (payloads[0] - 1, payloads[-1] + 1):
        with pytest.raises(InputError, match=f"k = {k}"):
            kind(k, n)


@each_code
def test_a_frame_does_not_depend_on_its_batch(kind):
    code = kind(70, 150)
    bits, llr = plain.noisy(code, 1, 45)
    llr[::7], llr[3::7] = 0, np.inf * llr[3::7]
    together = code.decode(llr)
    assert plain.block_errors(bits, together) > 14
    np.testing.assert_array_equal(together, [code.decode(row) for row in llr])
    np.testing.assert_array_equal(together[::-1], code.decode(llr[::-1]))


@each_code
def test_certain_and_unknown_bits(kind):
    code = kind(64, 700)  # with repeats, which may contradict each other
    bits, llr = plain.noisy(code, 5, 16)
    certain = np.where(code.encode(bits), -np.inf, np.inf)
    llr[:, ::3], llr[:, 1::10] = certain[:, ::3], 0
    np.testing.assert_array_equal(code.decode(llr), bits)
    certain[:, ::50] *= -1
    np.testing.assert_array_equal(code.decode(certain), bits)
    assert not code.decode(np.zeros(700)).any()


@each_code
@pytest.mark.parametrize("leading", [(), (0,), (2, 0), (3, 5), (1100,)])
def test_leading_axes_are_kept(kind, leading):
    code, bits = kind(40, 128), np.random.default_rng(0).integers(2, size=(*leading, 40))
    word = code.encode(bits.astype(bool))
    assert (word.shape, word.dtype) == ((*leading, 128), np.uint8)
    np.testing.assert_array_equal(code.decode(5 - 10 * word.astype(int)), bits)


@each_code
def test_bad_input_is_refused(kind):
    code = kind(40, 100)
    for call, value, message in [
        (code.encode, np.zeros(41), "must have length 40"),
        (code.encode, np.full(40, 2), "other than 0 and 1"),
        (code.decode, np.zeros((100, 3)), "must have length 100"),
        (code.decode, np.r_[np.nan, np.zeros(99)], "NaN"),
        (code.decode, np.zeros(100, complex), "signed real numbers"),
        (code.decode, np.zeros(100, np.uint8), "signed real numbers"),
        (lambda k: kind(k, 100), 40.5, "k = 40.5"),
        (lambda n: kind(40, n), 10**9, "n = 1000000000"),
    ]:
        with pytest.raises(InputError, match=message):
            call(value)


@pytest.mark.parametrize(
    ("code", "noise", "undetected"),
    [
        (Polar(64, 128, list_size=1), 0.85, 2**-11),
        (Polar(64, 128), 0.85, 8 * 2**-11),  # each path may pass the CRC by chance
        (Polar(1100, 2200), 0.83, 8 * 2**-11),
        (Ldpc(200, 400), 0.85, 0.005),
        (Ldpc(4000, 8000, crc=True, target_rate=0.2), 0.89, 0),
    ],
    ids=repr,
)
def test_the_status_tells_right_frames_from_wrong_ones(code, noise, undetected):
    rng = np.random.default_rng(5)
    bits = rng.integers(2, size=(2, 101, code.k))
    llr = 2 * (1 - 2.0 * code.encode(bits) + rng.normal(0, noise, (2, 101, code.n))) / noise**2
    decided, passed = code.decode(llr, status=True)
    right = (decided == bits).all(axis=-1)
    assert np.array_equal(decided, code.decode(llr)) and 10 < right.sum() < right.size - 10
    assert (passed & ~right).sum() <= binom.ppf(1 - 1e-4, (~right).sum(), undetected)
    assert (passed & right).sum() > 0.8 * right.sum()  # a payload may be right before its parity
    assert code.decode(1e-3 - 2e-3 * code.encode(bits[0, 0]), status=True)[1]
    assert not code.decode(np.zeros(code.n), status=True)[1]


def test_a_code_without_a_check_gives_no_status():
    with pytest.raises(InputError, match="has no check"):
        Convolutional(20, 40).decode(np.ones(40), status=True)


@each_code
@pytest.mark.parametrize("n", [-1, 0, 1, 2**22])
def test_an_impossible_length_carries_no_payload(kind, n):
    assert not kind.payload_range(n)
