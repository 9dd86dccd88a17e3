"""From a mask and a PAPR limit to the code with the most bits."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.codes.design.golay_groups import golay_candidates
from sim.codes.design.offer import Candidate, Constraints
from sim.codes.design.placements import iterated_candidates, snc_candidates
from sim.codes.groups import DesignedCode
from sim.codes.masks import Mask
from sim.core.errors import InputError
from sim.core.limits import MAX_DECODE_SECONDS, MAX_DESIGN_PAPR
from sim.core.settings import Section, Whole, normalised, validate
from sim.sequences.arguments import even_q


class Goal(Section):
    max_papr: Annotated[float, Field(le=MAX_DESIGN_PAPR)]
    """The limit on the PAPR, as a ratio: 2 is 3.01 dB, and 4 is 6.02 dB."""
    q: Whole = 4
    """The number of phases: an even number from 2 to 64."""
    min_distance: Annotated[float, Field(ge=0)] = 0.0
    """The least Euclidean distance between words, with tones of unit power."""
    max_decode_seconds: Annotated[float, Field(ge=1e-6)] = MAX_DECODE_SECONDS
    """The limit on the estimated time to decode one noisy word. A code that needs more than the
    default cannot be decoded, so only its PAPR can be measured."""


class PaprLimitError(InputError):
    """No code on the mask meets `max_papr`, though another waveform may."""


class Search(NamedTuple):
    """A search's result. `front` is the Pareto front of PAPR bound and bits, by rising bound."""

    chosen: DesignedCode
    front: list[Candidate]
    best_snc: Candidate | None


def search(tones: NDArray[np.int64], goal: Goal) -> Search:
    """Find the code with the most bits that meets the goal.

    The search is deterministic. Its bounds come from the constructions, and it samples no words.
    """
    front, snc = pareto_front(tones, goal, goal.min_distance)
    for candidate in reversed(front):
        if candidate.papr_bound <= goal.max_papr:
            code = DesignedCode(candidate.design())
            if code.decode_seconds <= goal.max_decode_seconds:  # so far checked only size by size
                return Search(code, front, max(snc, key=lambda c: c.bits, default=None))
    raise _unmet(tones, goal, front)


def pareto_front(
    tones: NDArray[np.int64], goal: Goal, distance: float
) -> tuple[list[Candidate], list[Candidate]]:
    """Return the Pareto front at a minimum distance, and all the SNC candidates."""
    constraints = Constraints(even_q(goal.q), goal.max_papr, distance, goal.max_decode_seconds)
    snc = list(snc_candidates(tones, constraints))
    candidates = [
        *golay_candidates(tones, constraints),
        *snc,
        *iterated_candidates(tones, constraints),
    ]
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: (c.papr_bound, -c.bits)):
        # One lone tone has a flat envelope, but is no answer to a mask that has more.
        useful = candidate.papr_bound > 1 or len(tones) == 1
        if useful and (not front or candidate.bits > front[-1].bits):
            front.append(candidate)
    return front, snc


def _unmet(tones: NDArray[np.int64], goal: Goal, front: list[Candidate]) -> InputError:
    """Make the error for a goal that no code meets, with the nearest goal that works."""
    if front:
        demand = f" with min_distance = {goal.min_distance:g}" if goal.min_distance else ""
        return PaprLimitError(
            f"max_papr = {goal.max_papr:g}: no code on this mask meets it{demand}. The nearest is "
            f"max_papr = {np.ceil(front[0].papr_bound * 1e3) / 1e3:g}, with {front[0].bits} bits "
            "per symbol. The limit is a ratio, not dB"
        )
    distance, best = 0.0, None
    while found := pareto_front(tones, goal, distance + 1e-6)[0]:
        best = DesignedCode(found[0].design())
        distance = best.min_distance
    assert best is not None
    return InputError(
        f"min_distance = {goal.min_distance:g}: no code on this mask reaches it. The nearest is "
        f"min_distance = {np.floor(distance * 1e3) / 1e3:g} at max_papr = {best.papr_bound:g}, "
        f"with {best.bits} bits per symbol"
    )


def design(
    tones: str | ArrayLike | None = None,
    max_papr: float = 4,
    q: int = 4,
    *,
    min_distance: float = 0,
    max_decode_seconds: float = MAX_DECODE_SECONDS,
    **mask: Any,
) -> DesignedCode:
    """Search for the code that carries the most bits on a mask, under a proven PAPR bound.

    The search tries groups of Golay codes, every SNC code that fits, and iterated codes. It is
    deterministic. It is also a heuristic, so a better code may exist.

    Parameters
    ----------
    tones : str or array_like of int, optional
        The allowed tones, with DC at 0, such as "-26..-1, 1..26". Give exactly one of `tones`,
        `preset` and `mask_file`.
    max_papr : float, default 4
        The limit on the code's PAPR bound, as a ratio and not in dB. It is at most 64.
    q : int, default 4
        The number of phases: an even number from 2 to 64.
    min_distance : float, default 0
        The least Euclidean distance between words, with tones of unit power.
    max_decode_seconds : float, default 0.25
        The limit on the estimated time to decode a noisy word, in seconds. A code that needs more
        than the default can be encoded, but not decoded.
    **mask
        The keys of `[grid]` that shape a mask, as listed under Other Parameters.

    Returns
    -------
    DesignedCode
        The code, on tones of the mask. It may leave some allowed tones empty.

    Other Parameters
    ----------------
    preset : str
        A standard's tone plan, such as "802.11a" or "NR-5-30".
    exclude_pilots : bool
        Leave the pilot tones of an 802.11 preset empty. The default is False.
    resource_blocks : str or sequence of int
        The resource blocks to use, in an NR or LTE preset. Each has 12 tones, and number 0 is the
        lowest.
    blank_resource_blocks : str or sequence of int
        The resource blocks to leave empty.
    mask_file : str or path-like
        A file with a row or column of 0 and 1, or two columns headed tone and allowed.
    mask_order : {"centred", "fft"}
        Whether DC is the middle entry or the first, in a file without tone numbers. The default is
        "centred".
    notches : str or sequence of int
        The tones to leave empty.
    notches_hz : list of [float, float]
        The bands to leave empty, as their low and high edges in Hz from DC.
    spacing_hz : float
        The tone spacing in Hz, which `notches_hz` needs. The default is the preset's.

    Raises
    ------
    InputError
        If the search finds no code within the limits. The message gives the nearest limit that
        works.

    Examples
    --------
    A Golay code fills 16 tones, and its 12·4^5 words carry 13 bits:

    >>> import sim
    >>> code = sim.design("-8..-1, 1..8", max_papr=2, q=4)
    >>> code.construction, code.bits, code.papr_bound
    ('Golay 16', 13, 2.0)
    """
    limits = {"min_distance": min_distance, "max_decode_seconds": max_decode_seconds}
    goal = validate(Goal, normalised({"max_papr": max_papr, "q": q} | limits))
    return search(validate(Mask, normalised({"tones": tones} | mask)).allowed(), goal).chosen
