"""A fitted model as data, and its file."""

import json
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sim.core.errors import InputError, located
from sim.core.settings import Section, Whole, normalised, one_of, validate
from sim.files.text import read_text
from sim.link.amplifiers.memory_polynomial import KINDS, MemoryPolynomial, Term, clipped

_FORMAT, _VERSION = "sncsim amplifier", 1
_DIGITS = 6
_MOST_REACH, _MOST_DEGREE = 1024, 16
_AVERAGE_OVER_MEAN = 3.0  # a capture shows too few higher averages to tell what they do
_WIDER, _STRONGER_PEAK_DB, _STRONGER_MEAN_DB = 1.05, 0.2, 1.0  # past which a warning is due

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Reach = Annotated[Whole, Field(ge=-_MOST_REACH, le=_MOST_REACH)]


class Branch(Section):
    """The terms that differ only in their degree."""

    kind: Annotated[str, one_of(KINDS)]
    delay: Reach
    shift: Reach
    coefficients: Annotated[list[Pair], Field(min_length=1, max_length=_MOST_DEGREE + 1)]
    """The real and imaginary part for each degree, from 0."""

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if self.kind == "average" and self.shift < 1:
            raise ValueError(
                f"shift = {self.shift}: use 1 or more, as it is the length of the average"
            )
        return self


class AmplifierModel(Section):
    """What `sncsim fit` finds. In its polynomial, the highest captured input and output are 1."""

    sample_rate_hz: Annotated[float, Field(gt=0)] | None = None
    """The sample rate of the captures."""
    input_peak: Annotated[float, Field(gt=0)]
    """The highest input amplitude, in the units of its capture."""
    output_peak: Annotated[float, Field(gt=0)]
    """The highest output amplitude, in the units of its capture."""
    mean_power: Annotated[float, Field(gt=0, le=1)]
    """The input's mean power over its peak power."""
    band: Pair
    """The band that holds 99% of the input's power, in cycles per sample."""
    delay_samples: float
    """The delay of the signal in the output's recording, against that of the input."""
    nmse_db: float
    """The normalised mean square error on samples that the fit did not see."""
    branches: Annotated[list[Branch], Field(min_length=1, max_length=1000)]

    @cached_property
    def _polynomial(self) -> MemoryPolynomial:
        found = {
            Term(branch.kind, branch.delay, branch.shift, degree): complex(*pair)
            for branch in self.branches
            for degree, pair in enumerate(branch.coefficients)
        }
        values = np.array(list(found.values()))
        return MemoryPolynomial(list(found), values, most_average(self.mean_power))

    def amplify(self, rows: NDArray, edges: str = "wrap") -> NDArray[np.complex64]:
        """At the captures' sample rate. The output never exceeds the highest that was measured."""
        return clipped(self._polynomial(rows, edges))

    def steady_response(self, amplitude: NDArray) -> NDArray:
        """The output for an input that does not change."""
        level = np.minimum(amplitude, 1)
        factors = {"envelope": 1.0, "square": level**2}
        factors["average"] = np.minimum(level**2, most_average(self.mean_power))
        gains = (
            factors[each.kind] * chebval(2 * level - 1, np.array(each.coefficients) @ [1, 1j])
            for each in self.branches
        )
        return clipped(level * sum(gains))

    def stronger(self, peak: float, mean_power: float) -> str | None:
        """A warning for an input with this peak and mean power, both relative to `input_peak`."""
        peak_db = 20 * np.log10(peak + 1e-30)
        mean_db = 10 * np.log10(mean_power / self.mean_power + 1e-30)
        excesses = []
        if peak_db > _STRONGER_PEAK_DB:
            excesses.append(f"{peak_db:.1f} dB at its peak, where the model's output stops rising")
        if mean_db > _STRONGER_MEAN_DB:
            excesses.append(f"{mean_db:.1f} dB in its mean power")
        if not excesses:
            return None
        return (
            f"the signal is stronger than the capture by {', and by '.join(excesses)}. "
            "Back off, or capture a stronger signal"
        )

    def wider(self, low: float, high: float) -> str | None:
        """A warning for an input between these frequencies, in cycles a sample."""
        first, last = self.band
        factor = 1 + (max(first - low, 0) + max(high - last, 0)) / (last - first)
        if factor <= _WIDER:
            return None
        scale, unit = (
            (self.sample_rate_hz / 1e6, "MHz") if self.sample_rate_hz else (1, "cycles per sample")
        )
        return (
            f"the signal is wider than the capture: it spans {low * scale:.4g} to "
            f"{high * scale:.4g} {unit}, and the capture {first * scale:.4g} to "
            f"{last * scale:.4g}. That is {factor:.2f} times the band that the model knows"
        )

    def as_text(self) -> str:
        """JSON, with a branch on each line."""
        keys: dict[str, Any] = {"format": _FORMAT, "version": _VERSION} | self.model_dump(
            exclude_none=True
        )
        branches = ",\n  ".join(map(json.dumps, keys.pop("branches")))
        return json.dumps(keys, indent=1)[:-2] + f',\n "branches": [\n  {branches}\n ]\n}}\n'


def most_average(mean_power: float) -> float:
    return min(_AVERAGE_OVER_MEAN * mean_power, 1.0)


def rounded(value: float) -> float:
    """So that the last bits of a fit change no task's identity."""
    return float(f"{value:.{_DIGITS}g}")


def branches_of(used: list[Term], coefficients: NDArray) -> list[Branch]:
    series: dict[tuple[str, int, int], list[list[float]]] = {}
    for (kind, delay, shift, degree), value in sorted(zip(used, coefficients, strict=True)):
        pairs = series.setdefault((kind, delay, shift), [])
        pairs += [[0.0, 0.0] for _ in range(degree - len(pairs))]
        pairs.append([rounded(value.real), rounded(value.imag)])
    return [
        Branch(kind=kind, delay=delay, shift=shift, coefficients=pairs)
        for (kind, delay, shift), pairs in series.items()
    ]


def read_model(path: Path) -> AmplifierModel:
    fix = "give a file that `sncsim fit --save` wrote. Recordings go in input_file and output_file"
    try:
        keys = normalised(json.loads(read_text(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON ({error}): {fix}") from None
    if not isinstance(keys, dict) or str(keys.pop("format", "")).lower() != _FORMAT:
        raise InputError(f"{path} holds no amplifier model: {fix}")
    if (version := keys.pop("version", None)) != _VERSION:
        raise InputError(
            f"{path} has version {version!r}, but this sncsim reads only version {_VERSION}: "
            "upgrade sncsim"
        )
    with located(str(path)):
        return validate(AmplifierModel, keys)
