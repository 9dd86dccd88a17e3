import numpy as np
import pytest

from sim.fec import Convolutional, viterbi
from tests import reference
from tests.fec import plain


def test_the_convolutional_code_is_commpys():
    from commpy.channelcoding.convcode import Trellis, conv_encode, viterbi_decode

    trellis = Trellis(np.array([6]), np.array([[0o133, 0o171]]), polynomial_format="Matlab")
    rng, code = np.random.default_rng(0), Convolutional(24, 60, "zero_tail")
    bits = rng.integers(2, size=(8, 24))
    coded = code.encode(bits)
    np.testing.assert_array_equal(coded, [conv_encode(row, trellis, "term") for row in bits])
    soft = 1 - 2.0 * coded + 0.6 * rng.standard_normal(coded.shape)
    theirs = [viterbi_decode(-row, trellis, 30, "unquantized")[:24] for row in soft[:3]]
    np.testing.assert_array_equal(code.decode(soft)[:3], theirs)


@pytest.mark.parametrize("termination", ["zero_tail", "tail_biting"])
@pytest.mark.parametrize("n", [20, 23, 32, 75])
def test_short_frames_decode_as_brute_force(termination, n):
    code = Convolutional(10, n - 6 * (termination == "tail_biting"), termination)
    bits = reference.bit_rows(10)
    table = 1 - 2.0 * code.encode(bits)
    soft = np.random.default_rng(0).standard_normal((400, code.n))
    np.testing.assert_array_equal(code.decode(soft), bits[(soft @ table.T).argmax(axis=1)])


@pytest.mark.parametrize(("n", "distance"), [(120, 10), (90, 6), (80, 5), (72, 4), (360, 30)])
def test_the_free_distance_is_the_published_one(n, distance):
    short = np.pad(reference.bit_rows(13)[1:], ((0, 0), (0, 47)))
    code = Convolutional(60, n)
    assert min(code.encode(np.roll(short, i, 1)).sum(axis=1).min() for i in range(5)) == distance


def test_no_two_payloads_share_a_word_at_any_puncturing():
    for k in range(8, 100):
        for n in range(k, 2 * k):
            if k in Convolutional.payload_range(n):
                pivots = {}
                for row in np.packbits(Convolutional(k, n).encode(np.eye(k)), axis=1):
                    word = int.from_bytes(row.tobytes())
                    while word.bit_length() in pivots:
                        word ^= pivots[word.bit_length()]
                    assert word, (k, n)
                    pivots[word.bit_length()] = word


@pytest.mark.parametrize(("k", "n"), [(48, 96), (72, 108), (96, 128), (120, 144)])
def test_reading_a_frame_round_is_nearly_as_good_as_trying_every_start(k, n, monkeypatch):
    code, decode = Convolutional(k, n), viterbi.decode
    bits, llr = plain.noisy(code, 2.5, 3000)
    errors = plain.block_errors(bits, code.decode(llr))
    monkeypatch.setattr(viterbi, "decode", lambda soft, *_: decode(soft, True, 0))
    assert 0 < errors < 1.15 * plain.block_errors(bits, code.decode(llr))


def test_certain_bits_do_not_drown_the_others_in_a_long_frame():
    code = Convolutional(100_000, 200_000)
    bits, llr = plain.noisy(code, 4, 1)
    llr[:, :150_000] = np.where(code.encode(bits)[:, :150_000], -np.inf, np.inf)
    assert (code.decode(llr) != bits).sum() < 20  # of 25,000, at a BER near 2e-5
