"""A mask of allowed tones, from ranges, a preset or a 0/1 file, less any notches."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from sim.codes.mask_file import read_mask
from sim.codes.presets import BLOCK_TONES, PRESETS
from sim.codes.tones import format_tones, parse_tones, tone_ranges
from sim.core.errors import InputError, warn_user
from sim.core.settings import FilePath, Section, one_of


def _as_text(tones: Any) -> Any:
    return (
        tones if isinstance(tones, str) else format_tones(parse_tones(np.atleast_1d(tones), "list"))
    )


ToneText = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | list[int])]
Band = Annotated[list[float], Field(min_length=2, max_length=2)]


class Mask(Section):
    """The tones that a scheme may use."""

    tones: ToneText | None = None
    """The allowed tones, such as "-26..-1, 1..26". DC is 0, and a range includes both ends."""
    preset: Annotated[str, one_of(PRESETS)] | None = None
    """A standard, which gives the tones, the FFT size, the cyclic prefix and the tone spacing."""
    exclude_pilots: bool = False
    """Leave the preset's pilot tones empty."""
    resource_blocks: ToneText | None = None
    """The resource blocks to use, in an NR or LTE preset. Each has 12 tones, and 0 is lowest."""
    blank_resource_blocks: ToneText | None = None
    """The resource blocks to leave empty."""
    mask_file: FilePath | None = None
    """A file with a row or column of 0 and 1, or with two columns headed tone and allowed."""
    mask_order: Annotated[str, one_of(["centred", "fft"])] = "centred"
    """Where DC is in a file without tone numbers: in the middle ("centred") or first ("fft")."""
    notches: ToneText | None = None
    """The tones to leave empty, such as "10..14"."""
    notches_hz: list[Band] = Field(default_factory=list)
    """Bands as [low, high], in Hz from DC. Every tone that overlaps one is left empty."""
    spacing_hz: Annotated[float, Field(ge=1e-6, le=1e15)] | None = None
    """The tone spacing in Hz. The default is the preset's."""

    @property
    def spacing(self) -> float | None:
        return self.spacing_hz or (PRESETS[self.preset].spacing_hz if self.preset else None)

    def allowed(self, default: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
        """The allowed tones, ascending. `default` stands in when no key gives any."""
        tones = self._before_notches(default)
        notched = parse_tones(self.notches or "", "notches")
        kept = np.setdiff1d(tones, notched)
        for low, high in self.notches_hz:
            if self.spacing is None:
                raise InputError("notches_hz needs the tone spacing: set spacing_hz or a preset")
            if low > high:
                raise InputError(f"notches_hz has [{low:g}, {high:g}]: put the lower edge first")
            kept = kept[_outside(kept, low / self.spacing, high / self.spacing)]
            if len(tones):
                _check_band(tones, low, high, self.spacing)
        if not len(kept):
            fix = (
                f"the notches cover all of {format_tones(tones)}, so narrow one"
                if len(tones)
                else 'allow at least one tone, as in "-26..-1, 1..26"'
            )
            raise InputError(f"the mask is empty: {fix}")
        for first, last in tone_ranges(notched):
            _check_notch(tones, first, last)
        return kept

    def _before_notches(self, default: NDArray[np.int64] | None) -> NDArray[np.int64]:
        given = [key for key in ("tones", "preset", "mask_file") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(
                f"{' and '.join(given)} each give the tones: keep one of them. "
                "To remove tones, use notches"
            )
        if self.exclude_pilots and not (self.preset and PRESETS[self.preset].pilots):
            raise InputError(
                "exclude_pilots = true needs an 802.11 preset: set one, "
                "or list the pilots in notches"
            )
        if self.mask_order != "centred" and not self.mask_file:
            raise InputError(
                f"mask_order = {self.mask_order!r} needs mask_file: "
                "set mask_file, or remove mask_order"
            )
        allocated, blanked = map(
            self._resource_block_tones, ("resource_blocks", "blank_resource_blocks")
        )
        if self.preset:
            plan = PRESETS[self.preset]
            pilots = np.isin(np.abs(plan.tones), plan.pilots) & self.exclude_pilots
            kept = plan.tones[~pilots] if self.resource_blocks is None else allocated
            if len(blanked) and not np.isin(blanked, kept).any():
                warn_user("blank_resource_blocks does nothing, as it lies outside resource_blocks")
            return np.setdiff1d(kept, blanked)
        if self.mask_file:
            order = self.mask_order if "mask_order" in self.model_fields_set else None
            tones, length = read_mask(Path(self.mask_file), order)
            if length and len(tones):
                self._check_file_length(length, tones)
            return tones
        if self.tones is not None:
            return parse_tones(self.tones)
        if default is None:
            raise InputError(
                'no tones are given: give ranges like "-26..-1, 1..26", a preset or a mask file'
            )
        return default

    def _resource_block_tones(self, key: str) -> NDArray[np.int64]:
        """The tones of the resource blocks that this key names."""
        if (text := getattr(self, key)) is None:
            return np.zeros(0, np.int64)
        given = f"{key} = {text!r}"
        if not (self.preset or "").startswith(("NR", "LTE")):
            raise InputError(f"{given} needs an NR or LTE preset: set one, or use tones or notches")
        by_number = PRESETS[self.preset or ""].tones.reshape(-1, BLOCK_TONES)
        chosen = parse_tones(text, key)
        outside = not np.isin(chosen, np.arange(len(by_number))).all()
        if outside or (key == "resource_blocks" and not len(chosen)):
            raise InputError(
                f"{given}: {self.preset} has the resource blocks 0..{len(by_number) - 1}"
            )
        return by_number[chosen].ravel()

    def _check_file_length(self, length: int, tones: NDArray[np.int64]) -> None:
        """Warn of an unusual length, since one entry too many or too few can move every tone."""
        if length & (length - 1):
            self._warn_of_length(length, "but most FFT sizes are a power of two")

    def _warn_of_length(self, length: int, fault: str) -> None:
        centre = "the first entry" if self.mask_order == "fft" else f"entry {length // 2 + 1}"
        warn_user(
            f"{self.mask_file} has {length} entries, {fault}. DC is taken to be {centre}. Check "
            "that no entry is lost, and that no heading (such as the 0 that pandas writes) is read "
            "as an entry. A column headed tone removes the doubt"
        )


def _outside(tones: NDArray[np.int64], low: float, high: float) -> NDArray[np.bool_]:
    """Tell which tones lie clear of a band, whose edges are in tones."""
    return (tones + 0.5 <= low) | (tones - 0.5 >= high)


def _check_notch(tones: NDArray[np.int64], first: int, last: int) -> None:
    if _outside(tones, first, last).all():
        why = (
            "those tones are empty already"
            if tones[0] < first and last < tones[-1]
            else f"the mask spans {tones[0]}..{tones[-1]}. Tones are signed, with DC at 0, and "
            "are not FFT bins. To give a notch in Hz, use notches_hz"
        )
        warn_user(f"the notch {format_tones(np.arange(first, last + 1))} removes no tone: {why}")


def _check_band(tones: NDArray[np.int64], low: float, high: float, spacing: float) -> None:
    hit = tones[~_outside(tones, low / spacing, high / spacing)].tolist()
    bottom, top = (tones[0] - 0.5) * spacing, (tones[-1] + 0.5) * spacing
    if max(-low, high) <= spacing / 2 and not (hit and low <= 0 <= high):
        why = (
            f"it lies within half a tone of DC, as tones are {spacing:g} Hz apart. "
            "Its edges are in Hz, so write 0.3 MHz as 0.3e6"
        )
    elif hit:
        return
    elif high <= bottom or low >= top:
        why = (
            f"the mask spans {bottom:g} to {top:g} Hz. "
            "Its edges are offsets from DC, so subtract the carrier frequency"
        )
    else:
        why = "the tones there are empty already" if low < high else "it has no width"
    warn_user(f"the notch [{low:g}, {high:g}] Hz removes {'only DC' if hit else 'no tone'}: {why}")
