"""Plain, slow versions of the mathematics, written from the definitions, to test against."""

from itertools import permutations, product

import numpy as np


def bit_rows(count):
    """Every pattern of `count` bits, most significant first."""
    return (np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1).astype(np.uint8)


def snc_phases(q, m, v, codebook):
    """Every word (g | f) of a codebook as phases, from the corrected theorem."""
    index = np.arange(2 ** (m - 1) + 2**v)
    x = {k: index >> (k - 1) & 1 for k in range(1, m + 1)}
    orders = [a + b for a in permutations(range(1, v + 1)) for b in permutations(range(v + 1, m))]
    words = []
    for pi in orders[:1] if codebook == "C21" else orders:
        terms = [np.ones_like(index)] + [x[k] for k in range(1, m)]
        if codebook == "C2":
            terms += [x[m]] + [x[k] * x[m] for k in pi[:v]]
        g = np.array(list(product(range(q), repeat=len(terms)))) @ terms
        g += q // 2 * sum(x[pi[s]] * x[pi[s + 1]] for s in range(m - 2))
        f = g + q // 2 * (x[pi[-1]] + x[m] * x[pi[v - 1]])
        words.append(np.hstack([g, f]) % q)
    return np.vstack(words)


def golay_phases(q, m):
    """Every Davis-Jedwab word as phases."""
    x = [np.arange(2**m) >> k & 1 for k in range(m)]
    linear = np.array(list(product(range(q), repeat=m + 1))) @ [np.ones(2**m, int), *x]
    forms = [sum(x[p[k]] * x[p[k + 1]] for k in range(m - 1)) for p in permutations(range(m))]
    return np.unique(np.vstack([(linear + q // 2 * form) % q for form in forms]), axis=0)


def to_phases(words, q):
    return np.round(np.angle(words) * q / (2 * np.pi)).astype(int) % q


def papr(words, tones, size):
    """Peak over mean power of `size` samples of one period."""
    grid = np.zeros((len(words), size), complex)
    grid[:, tones] = words
    power = np.abs(np.fft.ifft(grid)) ** 2
    return power.max(axis=1) / power.mean(axis=1)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def least_distances(words):
    """The least Hamming and Euclidean distance between two rows."""
    gaps = [np.abs(words[i + 1 :] - words[i]) for i in range(len(words) - 1)]
    hamming = min((gap > 1e-9).sum(axis=1).min() for gap in gaps)
    return hamming, min(np.linalg.norm(gap, axis=1).min() for gap in gaps)


def assert_maximum_likelihood(code, rng, trials=200, noise=2.0):
    """On faded noisy words, no word of the encoder's is nearer than the decoder's choice."""
    table = code.encode(bit_rows(code.bits))
    gains = gaussian(rng, trials, len(code.tones))
    sent = table[rng.integers(len(table), size=trials)]
    received = gains * sent + noise * gaussian(rng, *gains.shape)
    chosen = code.encode(code.decode(received, channel=gains))
    for y, h, word in zip(received, gains, chosen, strict=True):
        nearest = np.linalg.norm(y - h * table, axis=1).min()
        assert np.linalg.norm(y - h * word) <= nearest * (1 + 1e-6)


def assert_rate(count, trials, expected, reference_trials=np.inf):
    """A binomial count is within 4.5 standard deviations of the expected rate."""
    spread = (expected * (1 - expected) * (1 / trials + 1 / reference_trials)) ** 0.5
    assert abs(count / trials - expected) <= 4.5 * spread, (count / trials, expected, spread)
