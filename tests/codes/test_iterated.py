import numpy as np
import pytest

import sim
from sim import sequences
from tests import configs, reference

CODES = [
    ((4, 4), {"nulls": [1, 2]}),
    ((4, 10), {"gaps": [3, 0], "q": 8}),
    ((3, 9), {"gaps": [5, 1]}),
    ((6, 6), {"nulls": [2], "q": 2}),
    ((4, 1), {"nulls": [0, 3], "q": 2}),  # its sequences differ by block phases alone
]


@pytest.mark.parametrize(("shape", "options"), CODES)
def test_words_are_distinct_bounded_and_decoded_as_brute_force(shape, options):
    code = sim.IteratedCode(sequences.seed_mocs(*shape), **options)
    words = code.encode(reference.bit_rows(code.bits))
    assert reference.least_distances(words)[1] >= code.min_distance - 1e-9 > 0.1
    assert reference.papr(words, code.tones, 2048).max() <= shape[0] + 1e-9
    assert code.papr_bound == shape[0]
    reference.assert_maximum_likelihood(code, np.random.default_rng(0))


def test_a_seed_file_is_stored_in_the_resolved_config(tmp_path):
    (tmp_path / "seed.txt").write_text("0 0\n0 1\n\n1 0\n1 1\n")
    scheme = {"type": "iterated", "seed_file": "seed.txt", "seed_q": 2, "nulls": [3]}
    path = configs.write_config(tmp_path / "c.toml", {"scheme": [scheme], "papr": {"symbols": 500}})
    first = sim.run(path, workers=1)
    (tmp_path / "seed.txt").unlink()
    assert first.schemes[0]["tones"] == "-3..-2, 2..3"
    assert sim.run(first.summary["config"], workers=1).papr == first.papr


def test_a_seed_that_is_no_mocs_is_refused():
    with pytest.raises(sim.InputError, match="not a family of mutually orthogonal"):
        sim.IteratedCode([[[1, 1], [1, -1]]] * 2, nulls=[1])
