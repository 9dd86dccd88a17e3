"""Scheme `shaped`."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from sim.core.errors import InputError
from sim.core.limits import MAX_DESIGN_PAPR
from sim.core.settings import Whole, one_of, validate
from sim.core.simd import LANES
from sim.core.tiles import Tiles
from sim.link.modulation.packed_bits import Words
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme
from sim.link.schemes.mcs import McsSettings
from sim.link.schemes.shaped.levels import BITS_PER_VALUE, Values
from sim.link.schemes.shaped.plans import MAX_TONES, Plan, Request
from sim.link.schemes.shaped.search import find_plan

_LEAST_STEPS, _STEPS_PER_ROOT_DB = 2, 25  # of cancelling, on average, by the added energy


class Shaped(Scheme):
    unit_power = False

    def __init__(self, request: Request, plan: Plan) -> None:
        self.limit, self.plan, self.waveform = request.limit, plan, plan.waveform(request)
        self.tones, self.levels = self.waveform.folding.tones, self.waveform.levels
        self.payload, self.added = self.levels.payload, 10 ** (plan.added_energy_db / 10) - 1
        self.point_bits = 2 * self.levels.depth
        steps = _LEAST_STEPS + _STEPS_PER_ROOT_DB * max(plan.added_energy_db, 0) ** 0.5
        self.transmit_seconds = self.waveform.canceller.step_seconds * steps
        self.receive_seconds = 6e-9 * plan.symbols

    @property
    def energy(self) -> float:
        return len(self.tones) * (1 + self.added)

    def ideal(self, data: Words) -> Tiles:
        """The EVM's reference includes the cancelling signal, which the receiver rejects."""
        return self.waveform.canceller.cancel(self.waveform.plain(data), self.waveform.weights)[0]

    def transmit(self, data: Words) -> Tiles:
        return self.waveform.peak_limited(self.waveform.plain(data))[0]

    def _estimate(
        self, received: Tiles, gains: Tiles | None, noise: float
    ) -> tuple[Values, Values]:
        return self.waveform.estimate(received, gains, noise, max(self.added, 0))

    def receive(self, received: Tiles, gains: Tiles | None, noise: float) -> Words:
        return self.levels.decide(self._estimate(received, gains, noise)[0])

    def soft_bits(self, received: Tiles, gains: Tiles | None, noise: float) -> NDArray[np.float32]:
        """Log-likelihood ratios (tiles, bits, 8) in the payload's order, positive for a 0."""
        return self.levels.soft_bits(*self._estimate(received, gains, noise))

    def points(self, received: Tiles, gains: Tiles | None, noise: float) -> Tiles:
        """The equalised real symbols in pairs, of unit mean power, for a constellation figure.

        A last symbol without a partner is left out, unless it is the only one.
        """
        values = self._estimate(received, gains, noise)[0]
        pairs = min(values.shape[1], max(self.bits // self.levels.depth, 2)) // 2
        if not pairs:
            return np.stack([values, np.zeros_like(values)], axis=2)
        return values[:, : 2 * pairs].reshape(-1, pairs, 2, LANES) * np.float32(0.5**0.5)

    def facts(self) -> dict[str, Any]:
        return {
            "papr_bound": self.limit,
            "papr_bound_db": float(10 * np.log10(self.limit)),
            "distorted_share": self.plan.distorted_share,
            "added_energy_db": self.plan.added_energy_db,
        }


class ShapedSettings(McsSettings):
    """A shaped single carrier on any mask, whose every symbol is held under a PAPR limit."""

    searches: ClassVar[bool] = True

    type: Literal["shaped"] = "shaped"
    max_papr: Annotated[float, Field(ge=1, le=MAX_DESIGN_PAPR)]
    """The PAPR limit of the continuous envelope, as a ratio: 2 is 3.01 dB, and 4 is 6.02 dB."""
    channel_bits: Annotated[Whole, Field(ge=1, le=6 * MAX_TONES)] | None = None
    """The bits in one OFDM symbol, with those of any FEC. Default: the most that fit."""
    modulation: Annotated[str, one_of(BITS_PER_VALUE)] = "qpsk"
    """The constellation. With a high max_papr, 16qam and 64qam carry over 2 bits per tone."""
    plan: dict[str, Any] | None = None
    """The search's result, as a run stores it. While it matches the other keys, no search runs."""

    @property
    def spreads(self) -> bool:
        return True

    def request(self, tones: ArrayLike) -> Request:
        """What the search is asked for. This makes every check that needs no search."""
        mask = tuple(np.asarray(tones).tolist())
        request = Request(mask, self.max_papr, self.modulation, self.channel_bits)
        self._stored(request)
        return request

    def _stored(self, request: Request) -> Plan | None:
        """The stored plan, unless it was made for something else."""
        if self.plan is None:
            return None
        try:
            plan = validate(Plan, self.plan)
        except InputError:
            plan = None
        if plan is None or plan.checksum != plan.digest:
            raise InputError(
                "plan was changed after the search wrote it: remove plan, to search again"
            )
        return plan if plan.made_for == request.digest else None

    def check(self, grid: Grid) -> None:
        self.request(grid.tones)

    def resolved(self, grid: Grid) -> Self:
        request = self.request(grid.tones)
        plan = self._stored(request) or find_plan(request)
        return self.model_copy(update={"plan": plan.model_dump()})

    def build(self, grid: Grid) -> Shaped:
        request = self.request(grid.tones)
        if plan := self._stored(request):
            return Shaped(request, plan)
        raise InputError(
            "plan is missing, or was made for another mask, max_papr, modulation or channel_bits: "
            "resolve the settings first"
        )


def most_bits(
    tones: ArrayLike, max_papr: float, modulation: str = "qpsk", quick: bool = False
) -> Shaped:
    """The scheme with the most bits on these ascending tones. See its `bits` and `facts()`.

    `quick` estimates the bits within a few per cent, for plotting them against the limit.
    """
    settings = validate(ShapedSettings, {"max_papr": max_papr, "modulation": modulation})
    request = settings.request(tones)
    # The cache of plans would tell `quick=False` from a call without that argument.
    return Shaped(request, find_plan(request, quick=True) if quick else find_plan(request))
