import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import binom

from sim.core.errors import InputError
from sim.fec import Ldpc
from tests.fec import plain


def test_every_vector():
    vectors = plain.vectors("ldpc")
    assert len(vectors) == 6
    for bits, word in vectors:
        assert Ldpc(len(bits), len(word)).encode(bits).tolist() == word


@pytest.mark.parametrize(
    ("k", "n", "graph", "lifting", "segments"),
    [
        (192, 400, 2, 32, 1),
        (193, 400, 2, 26, 1),
        (292, 340, 2, 40, 1),
        (293, 340, 1, 14, 1),
        (560, 1200, 2, 72, 1),
        (561, 1200, 2, 64, 1),
        (640, 1300, 2, 72, 1),
        (670, 1000, 2, 72, 1),
        (671, 1000, 1, 32, 1),
        (3824, 8000, 2, 384, 1),
        (3825, 8000, 1, 176, 1),
        (3840, 15360, 2, 384, 1),
        (3841, 15364, 2, 208, 2),
        (3841, 15363, 1, 176, 1),
        (8448, 10000, 1, 384, 1),
        (8449, 10000, 1, 208, 2),
        (16849, 20000, 1, 288, 3),
    ],
)
def test_the_standards_choice_of_graph_and_lifting(k, n, graph, lifting, segments):
    code = Ldpc(k, n)
    assert (code.base_graph, code.lifting, code.segments) == (graph, lifting, segments)


@pytest.mark.parametrize("z", [256, 384, 320, 224, 288, 352, 208, 240])  # one of each set
@pytest.mark.parametrize("graph", [1, 2])
def test_words_solve_the_parity_checks(graph, z):
    k = (22 if graph == 1 else 10) * z - 20
    n = 7 * k // 2 if graph == 1 else 6 * k  # once round the buffer, and more
    code, bits = Ldpc(k, n), np.random.default_rng(z).integers(2, size=k)
    np.testing.assert_array_equal(code.encode(bits), plain.ldpc_encode(bits, graph, z, n))


@pytest.mark.parametrize(
    ("k", "graph", "z", "lengths"),
    [(16850, 1, 288, (6666, 6667, 6667)), (3842, 2, 208, (8000,) * 2)],
)
def test_a_long_payload_is_cut_into_blocks_with_a_crc_each(k, graph, z, lengths):
    bits = np.random.default_rng(0).integers(2, size=k)
    blocks = np.split(np.pad(bits, (0, -k % len(lengths))), len(lengths))
    words = [
        plain.ldpc_encode(plain.with_crc(block, plain.CRC24B), graph, z, length)
        for block, length in zip(blocks, lengths, strict=True)
    ]
    code = Ldpc(k, sum(lengths))
    np.testing.assert_array_equal(code.encode(bits), np.concatenate(words))
    bits, llr = plain.noisy(code, 4.5, 8)
    np.testing.assert_array_equal(code.decode(llr), bits)


@pytest.mark.parametrize("row", plain.records("error_rates", "ldpc"), ids="-".join)
def test_the_block_error_rate_is_under_sionnas(row):
    k, n, ebn0_db, blocks, errors = map(float, row[1:])
    code = Ldpc(int(k), int(n))
    bits, llr = plain.noisy(code, ebn0_db, int(blocks))
    assert 0 < plain.block_errors(bits, code.decode(llr)) < errors


@pytest.mark.parametrize(
    ("k", "n", "ebn0_db", "frames"),
    [(20, 40, 2, 2000), (20, 264, 1.5, 1000), (200, 1000, 0.2, 200), (600, 680, 3.5, 300)],
)
def test_the_decoder_is_as_good_as_plain_sum_product(k, n, ebn0_db, frames):
    code = Ldpc(k, n)
    bits, llr = plain.noisy(code, ebn0_db, frames)
    theirs = (plain.ldpc_decode(llr, k, code.base_graph, code.lifting) != bits).any(axis=1)
    ours = (code.decode(llr) != bits).any(axis=1)
    worse, better = int((ours & ~theirs).sum()), int((theirs & ~ours).sum())
    assert theirs.sum() > 20
    assert binom.sf(worse - 1, worse + better, 0.5) > 0.01  # on the frames where they differ


@pytest.mark.parametrize(("k", "n"), [(20, 23), (100, 108), (500, 510)])
def test_rates_stop_where_a_clean_word_no_longer_decodes_quickly(k, n):
    code, bits = Ldpc(k, n), np.random.default_rng(0).integers(2, size=(20, k))
    llr = 20 - 40.0 * code.encode(bits)
    np.testing.assert_array_equal(code.decode(llr), bits)
    assert (plain.ldpc_decode(llr[:, :-1], k, code.base_graph, code.lifting, 3) != bits).any()
    with pytest.raises(InputError, match=f"use n = {n},"):
        Ldpc(k, n - 1)


def test_more_iterations_mend_more():
    bits, llr = plain.noisy(Ldpc(500, 1000), 1.5, 400)
    errors = [plain.block_errors(bits, Ldpc(500, 1000, i).decode(llr)) for i in (2, 6, 20)]
    assert errors[0] > errors[1] > 2 * errors[2]


@pytest.mark.parametrize(
    ("sizes", "fix"),
    [
        ((11, 100), "k = 11: use a whole number from 12"),
        ((500, 400), "use n = 510, or k from 12 to 390"),
        ((20, 21), "use n = 23, or k from 12 to 18"),
        ((20, 40, 0), "iterations = 0"),
    ],
)
def test_a_limit_is_refused_with_the_nearest_size(sizes, fix):
    with pytest.raises(InputError, match=fix):
        Ldpc(*sizes)


@given(
    n=st.integers(60, 9000),
    rate=st.floats(0.1, 1),
    scale=st.sampled_from([1, 1, 1e-30, 1e-3, 0.5, 2, 3, 1e30]),
    uneven=st.booleans(),
)
@example(n=1000, rate=2 / 3, scale=1, uneven=False)
@example(n=1200, rate=1, scale=1, uneven=False)
@example(n=20_000, rate=0.9, scale=1, uneven=False)
def test_a_noiseless_word_decodes_at_any_scale_and_rate(n, rate, scale, uneven):
    sizes, rng = Ldpc.payload_range(n), np.random.default_rng(n)
    code = Ldpc(int(np.clip(rate * n, sizes[0], sizes[-1])), n)
    bits = rng.integers(2, size=(11, code.k))
    llr = (1.0 - 2 * code.encode(bits)) * scale * (rng.uniform(0.02, 2, n) if uneven else 1)
    np.testing.assert_array_equal(code.decode(llr), bits)


def test_hard_decisions_with_a_wrong_bit_decode_at_a_high_rate():
    code, rng = Ldpc(800, 1000), np.random.default_rng(0)
    bits = rng.integers(2, size=(16, 800))
    llr = 1.0 - 2 * code.encode(bits)
    llr[np.arange(16), rng.integers(1000, size=16)] *= -1
    np.testing.assert_array_equal(code.decode(llr), bits)


# The exponents of TS 38.212, clause 5.1.
CRC16, CRC24A = (16, 12, 5, 0), (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)


@pytest.mark.parametrize(
    ("k", "rate", "order", "crc", "graph", "z", "lengths"),
    [
        (24, 0.12, 2, CRC16, 2, 7, [288]),
        (288, 0.9, 6, CRC16, 2, 40, [432]),  # its payload is under 292 bits only without the CRC
        (3824, 0.6, 4, CRC16, 2, 384, [6400]),
        (2976, 0.68, 2, CRC16, 1, 144, [4608]),  # by k/n it would have graph 2
        (3840, 0.25, 1, CRC24A, 2, 208, [7000, 7001]),  # and this one graph 1
        (17424, 0.8, 6, CRC24A, 1, 288, [7200, 7206, 7206]),
    ],
)
def test_a_transport_block_follows_the_standard_step_by_step(
    k, rate, order, crc, graph, z, lengths
):
    bits, sent = np.random.default_rng(k).integers(2, size=k), []
    blocks = np.split(np.array(plain.with_crc(bits, crc)), len(lengths))
    for block, length in zip(blocks, lengths, strict=True):
        block = plain.with_crc(block, plain.CRC24B) if len(blocks) > 1 else block
        word = plain.ldpc_encode(block, graph, z, length)
        sent += [
            word[i * length // order + j] for j in range(length // order) for i in range(order)
        ]
    code = Ldpc(k, sum(lengths), crc=True, target_rate=rate, modulation_order=order)
    assert code.encode(bits).tolist() == sent
    bits, llr = plain.noisy(code, 7, 8)
    np.testing.assert_array_equal(code.decode(llr), bits)


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"modulation_order": 6}, "use n = 102"),
        ({"target_rate": 658}, "target_rate = 658"),
        ({"crc": 16}, "use True or False"),
        ({"crc": True}, r"use n = 1\d\d, or k from 12 to 7\d"),
    ],
)
def test_a_transport_blocks_arguments_are_checked(keys, fix):
    with pytest.raises(InputError, match=fix):
        Ldpc(88, 100, **keys)
