"""Scheme `designed`."""

from typing import Any, ClassVar, Literal, Self

import numpy as np

from sim.codes.design.search import Goal, search
from sim.codes.groups import DesignedCode
from sim.codes.tones import format_tones
from sim.core.errors import InputError
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.coded import Coded


class DesignedSettings(Goal, SchemeSettings):
    """The code with the most bits on the grid's mask, under a proven PAPR limit."""

    searches: ClassVar[bool] = True

    type: Literal["designed"] = "designed"
    design: list[dict[str, Any]] | None = None
    """The code's groups, as `sncsim design` prints them. With them, no search runs."""

    def resolved(self, grid: Grid) -> Self:
        if self.design is not None:
            return self
        return self.model_copy(update={"design": search(grid.tones, self).chosen.design})

    def build(self, grid: Grid) -> Scheme:
        code = DesignedCode(self.design or [])
        outside = np.setdiff1d(code.tones, grid.tones)
        faults = {
            f"uses the tones {format_tones(outside)}, outside the mask": len(outside),
            f"has a PAPR bound of {code.papr_bound:g}, over max_papr": code.papr_bound
            > self.max_papr,
            "falls short of min_distance": code.min_distance < self.min_distance - 1e-9,
            "takes longer to decode than max_decode_seconds": code.decode_seconds
            > self.max_decode_seconds,
            f"does not have q = {self.q}": any(
                group.get("q", 4) != self.q for group in code.design
            ),
        }
        if fault := next(filter(faults.get, faults), None):
            raise InputError(f"design {fault}: remove design, to search again")
        return Coded(code)
