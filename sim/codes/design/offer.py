"""What a search is asked for, and what it offers."""

from collections.abc import Callable
from typing import NamedTuple

from sim.codes.base import Code
from sim.codes.groups import Group


class Demands(NamedTuple):
    q: int
    max_papr: float
    min_distance: float
    max_decode_seconds: float

    @property
    def horizon(self) -> float:
        """The highest bound worth finding: a little past the limit, to show the front."""
        return max(self.max_papr + 2, 4)

    def allow(self, code: Code, copies: int = 1) -> bool:
        return (
            code.papr_bound <= self.horizon
            and code.min_distance >= self.min_distance - 1e-9
            and copies * code.decode_seconds <= self.max_decode_seconds
        )


class Offer(NamedTuple):
    """`design` writes the groups out, which is worth doing only for the few that are shown."""

    papr_bound: float
    bits: int
    design: Callable[[], list[Group]]
