"""A mask of allowed tones, from ranges, a preset or a 0/1 file, less any notches."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from sim.codes.presets import PRESETS
from sim.codes.tones import format_tones, parse_tones
from sim.core.errors import InputError
from sim.core.settings import FilePath, Section, one_of
from sim.files.table import Table


def _as_text(tones: Any) -> Any:
    return (
        tones if isinstance(tones, str) else format_tones(parse_tones(np.atleast_1d(tones), "list"))
    )


ToneText = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | list[int])]
Band = Annotated[list[float], Field(min_length=2, max_length=2)]


class Mask(Section):
    """The tones that a scheme may use."""

    tones: ToneText | None = None
    """Signed inclusive ranges with DC at 0, such as "-26..-1, 1..26"."""
    preset: Annotated[str, one_of(PRESETS)] | None = None
    """A standard's tones, FFT size, prefix and spacing."""
    exclude_pilots: bool = False
    """Leave the preset's pilot tones empty."""
    mask_file: FilePath | None = None
    """A row or column of 0 and 1, or two columns headed tone and allowed."""
    mask_order: Annotated[str, one_of(["centred", "fft"])] = "centred"
    """Where DC is in a file without tone numbers: entry length // 2, or the first entry."""
    notches: ToneText | None = None
    """Tones to leave empty, as ranges."""
    notches_hz: list[Band] = Field(default_factory=list)
    """[low, high] bands to leave empty, in Hz from DC. Any tone that overlaps one goes."""
    spacing_hz: Annotated[float, Field(gt=0)] | None = None
    """The distance between tones."""

    @property
    def spacing(self) -> float | None:
        return self.spacing_hz or (PRESETS[self.preset].spacing_hz if self.preset else None)

    def allowed(self, default: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
        """The allowed tones, ascending. `default` stands in when no key gives any."""
        tones = self._before_notches(default)
        kept = np.setdiff1d(tones, parse_tones(self.notches or "", "notches"))
        for low, high in self.notches_hz:
            if self.spacing is None:
                raise InputError("notches_hz needs the tone spacing: set spacing_hz or a preset")
            if low > high:
                raise InputError(f"notches_hz has [{low:g}, {high:g}]: put the lower edge first")
            kept = kept[(kept + 0.5 <= low / self.spacing) | (kept - 0.5 >= high / self.spacing)]
        if not len(kept):
            fix = (
                f"the notches cover all of {format_tones(tones)}, so narrow one"
                if len(tones)
                else 'allow at least one tone, as in "-26..-1, 1..26"'
            )
            raise InputError(f"the mask is empty: {fix}")
        return kept

    def _before_notches(self, default: NDArray[np.int64] | None) -> NDArray[np.int64]:
        given = [key for key in ("tones", "preset", "mask_file") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(
                f"{' and '.join(given)} both give the tones: keep one, and use notches"
            )
        if self.exclude_pilots and not (self.preset and PRESETS[self.preset].pilots):
            raise InputError(
                "exclude_pilots = true needs an 802.11 preset: set one, or use notches"
            )
        if self.mask_order != "centred" and not self.mask_file:
            raise InputError(f"mask_order = {self.mask_order!r} needs mask_file: set or remove it")
        if self.preset:
            plan = PRESETS[self.preset]
            side = np.arange(plan.first, plan.last + 1)
            side = np.setdiff1d(side, plan.pilots) if self.exclude_pilots else side
            return np.concatenate([-side[::-1], side])
        if self.mask_file:
            return _read_mask(Path(self.mask_file), self.mask_order)
        if self.tones is not None:
            return parse_tones(self.tones)
        if default is None:
            raise InputError('no tones: give ranges like "-26..-1, 1..26", a preset or a mask file')
        return default


def _read_mask(path: Path, order: str) -> NDArray[np.int64]:
    table = Table(path)
    places, rows = table.find_header({"tone": ["subcarrier", "index"], "allowed": ["mask", "used"]})
    flags = []
    for row in rows or table.body():
        for column in [places["allowed"]] if places else range(len(row.cells)):
            cell = "".join(row.cells[column : column + 1])
            packed = not places and cell and not cell.strip("01")
            values = [float(digit) for digit in cell] if packed else [table.real(row, column)]
            if not set(values) <= {0, 1}:
                raise table.error(
                    row, f"found {cell}; use 0 and 1, or two columns headed tone and allowed"
                )
            flags += values
    if places:
        if order != "centred":
            raise InputError(f"{path} numbers its tones, so remove the order {order!r}")
        tones = np.array([table.real(row, places["tone"]) for row in rows])
    else:
        tones = np.arange(len(flags)) - len(flags) // 2
        tones = np.fft.ifftshift(tones) if order == "fft" else tones
    return parse_tones(tones[np.flatnonzero(flags)], f"the tones in {path.name}")
