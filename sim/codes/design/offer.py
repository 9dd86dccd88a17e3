"""The constraints on a design search, and the candidate codes that it finds."""

from collections.abc import Callable
from typing import NamedTuple

from sim.codes.base import Code
from sim.codes.groups import Group


class Constraints(NamedTuple):
    """The number of phases, and the limits that a code must meet."""

    q: int
    max_papr: float
    min_distance: float
    max_decode_seconds: float

    @property
    def max_bound(self) -> float:
        """The highest PAPR bound to search. It exceeds the limit, to extend the Pareto front."""
        return max(self.max_papr + 2, 4)

    def allow(self, code: Code, copies: int = 1) -> bool:
        return (
            code.papr_bound <= self.max_bound
            and code.min_distance >= self.min_distance - 1e-9
            and copies * code.decode_seconds <= self.max_decode_seconds
        )


class Candidate(NamedTuple):
    """A code that the search found. `design` lists its groups on demand, as few are ever needed."""

    papr_bound: float
    bits: int
    design: Callable[[], list[Group]]
