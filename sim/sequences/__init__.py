"""Correlation, Boolean functions and complementary sets: the mathematics, with no radio.

A complementary set is an array (sequences, length). A family of mutually orthogonal complementary
sets (MOCS) is an array (sets, sequences, length). An (M, N, L)-MOCS has M sets of N sequences of
length L. "The paper" is that of Zhou, Yang, Zhou, Anand, Hu and Guan on spectral null constraints
(SNC).
"""

from sim.sequences.boolean import (
    BooleanFunction,
    boolean_mocs,
    chen_set,
    snc_mocs,
    snc_sets_as_printed,
    snc_word,
)
from sim.sequences.codebooks import (
    bit_rate,
    codebook_size,
    codebook_words,
    codebook_words_as_printed,
    minimum_distances,
    paper_rate,
)
from sim.sequences.correlation import (
    Check,
    autocorrelation,
    check_complementary,
    check_complete,
    check_golay_pair,
    check_mocs,
    cross_correlation,
)
from sim.sequences.envelope import continuous_papr, envelope_power, papr
from sim.sequences.golay import golay_pair, with_mate
from sim.sequences.iterative import iterate, join_blocks
from sim.sequences.products import dft_matrix, kronecker_product, seed_mocs, unitary_product
from sim.sequences.reading import read_sequences

__all__ = [
    "BooleanFunction",
    "Check",
    "autocorrelation",
    "bit_rate",
    "boolean_mocs",
    "check_complementary",
    "check_complete",
    "check_golay_pair",
    "check_mocs",
    "chen_set",
    "codebook_size",
    "codebook_words",
    "codebook_words_as_printed",
    "continuous_papr",
    "cross_correlation",
    "dft_matrix",
    "envelope_power",
    "golay_pair",
    "iterate",
    "join_blocks",
    "kronecker_product",
    "minimum_distances",
    "paper_rate",
    "papr",
    "read_sequences",
    "seed_mocs",
    "snc_mocs",
    "snc_sets_as_printed",
    "snc_word",
    "unitary_product",
    "with_mate",
]
