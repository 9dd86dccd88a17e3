"""The flags that physics explains. Each function says whether its reason holds for one."""

from tests.generated.properties import MORE_TILES, SURE_SIGMAS, exceeds


def known_leaves_the_leakage_of_a_carrier_offset(subject, flag):
    """It is the textbook's receiver, whose tones interfere. `lmmse` removes the offset first."""
    return flag.what == "known for lmmse" and "frequency_offset_tones" in subject.tables["channel"]


def lmmse_is_misled_by_an_interferer_that_it_is_not_told_of(subject, flag):
    """It takes every tone for equally clean, and so spreads a few tones' errors over all."""
    return flag.what == "lmmse for ls" and not subject.tables.get("interferer", {}).get("known", 1)


def a_preambles_estimate_expects_no_echo_past_the_prefix(subject, flag):
    """Its smoothing cuts such echoes off, where least squares keeps them. The run warns of them."""
    link = subject.link(subject.tables)
    return flag.what == "lmmse for ls" and link.frame.preamble and link.max_delay > link.grid.guard


def fewer_bits_are_wrong_though_most_blocks_are(subject, flag):
    """A receiver makes the mean error small. Where most blocks fail, uneven errors spare more."""
    if not (flag.other and subject.errors(*flag.other, MORE_TILES).mean() > 0.5):
        return False
    one, other = (subject.bit_errors(*each, MORE_TILES).sum(axis=1) for each in flag[2:])
    return not exceeds(one, other, SURE_SIGMAS / 2)


EXPLANATIONS = [
    known_leaves_the_leakage_of_a_carrier_offset,
    lmmse_is_misled_by_an_interferer_that_it_is_not_told_of,
    a_preambles_estimate_expects_no_echo_past_the_prefix,
    fewer_bits_are_wrong_though_most_blocks_are,
]


def explanation(subject, flag):
    return next((each.__name__ for each in EXPLANATIONS if each(subject, flag)), None)
