"""`[crest_reduction]` and `[predistorter]`, which may also stand inside one `[[scheme]]`."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from sim.core.settings import Section, Whole, one_of
from sim.link.ofdm.grid_settings import Oversampling

LEAST_CLIP_RATIO_DB, MOST_CLIP_RATIO_DB = -20.0, 20.0
LEAST_WEIGHT, MOST_WEIGHT = 1e-2, 1e4


class CrestReductionSettings(Section):
    """Cut each symbol's peaks, and leak no more than the limits allow."""

    clip_ratio_db: Annotated[float, Field(ge=LEAST_CLIP_RATIO_DB, le=MOST_CLIP_RATIO_DB)] | None = (
        None
    )
    """The clipping level over the mean power of the data. Default: a search chooses it."""
    oversampling: Annotated[Oversampling, Field(ge=2)] = 4
    """The oversampling at which the peaks are cut."""
    weights: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    """Rows of [tone, weight]. A weight is the cost of leakage outside the mask, from its tone
    upwards. With weights, no tuning runs."""

    @model_validator(mode="after")
    def _usable_weights(self) -> Self:
        if self.weights is None:
            return self
        if self.clip_ratio_db is None:
            raise ValueError("weights hold for one clip_ratio_db: add that key, or remove weights")
        if not self.weights or any(a[0] >= b[0] for a, b in pairwise(self.weights)):
            raise ValueError(
                f"weights = {self.weights}: give rows of [tone, weight], lowest tone first"
            )
        if wrong := [w for _, w in self.weights if not LEAST_WEIGHT <= w <= 10 * MOST_WEIGHT]:
            raise ValueError(
                f"weights has {wrong[0]:g}: use weights from {LEAST_WEIGHT:g} "
                f"to {10 * MOST_WEIGHT:g}"
            )
        return self


class PredistorterSettings(Section):
    """Distort the signal so that the amplifier's output is linear, up to a ceiling."""

    type: Annotated[str, one_of(["inverse", "polynomial"])]
    """inverse inverts a memoryless amplifier's curve. polynomial learns a polynomial with memory
    from the amplifier's output."""
    ceiling: Annotated[float, Field(ge=0.1, le=1)] = 0.98
    """The highest output amplitude, as a share of saturation. Higher peaks are clipped."""
    max_input: Annotated[float, Field(ge=0.1, le=10)] = 2.0
    """The amplifier's highest input amplitude, as a multiple of the one that saturates it."""
    oversampling: Annotated[Oversampling, Field(ge=2, le=32)] = 4
    """The predistorter and the radio's converters work at this multiple of the FFT's rate."""
    degree: Annotated[Whole, Field(ge=1, le=12)] | None = None
    """The highest power of the envelope in the polynomial's terms with memory. Default: 6."""
    memory_samples: Annotated[Whole, Field(ge=0, le=24)] | None = None
    """How many samples back the polynomial's terms of the highest degree reach. Default: 6."""

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        for key in ("degree", "memory_samples"):
            if getattr(self, key) is not None and self.type != "polynomial":
                raise ValueError(f"{key} is only for type = 'polynomial': remove it")
        return self
