"""A scheme's `mcs`: the modulation and the code that 5G NR would give it."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from sim.core.errors import InputError, located
from sim.core.settings import Whole, one_of, validate
from sim.fec.transport import MCS_TABLES, SLOT_SYMBOLS, Mcs, transport_block_size
from sim.link.modulation.constellations import BITS_PER_TONE, HALF_PI
from sim.link.ofdm.grid import Grid
from sim.link.schemes.fec_settings import FecSettings
from sim.link.schemes.with_fec import SoftSettings

# By their names in the radio's signalling: the table for CP-OFDM, and that for DFT-spread OFDM.
_TABLES = {
    "qam64": ("5.1.3.1-1", "6.1.4.1-1"),
    "qam256": ("5.1.3.1-2", "5.1.3.1-2"),
    "qam64LowSE": ("5.1.3.1-3", "6.1.4.1-2"),
}
_MODULATIONS = {bits: name for name, bits in BITS_PER_TONE.items()}


def _named(table: Any) -> Any:
    """The standard also calls them table 1, 2 and 3."""
    return list(_TABLES)[table - 1] if type(table) is int and 1 <= table <= len(_TABLES) else table


class McsSettings(SoftSettings):
    """A scheme with soft bits and a key `modulation`."""

    mcs: Annotated[Whole, Field(ge=0)] | None = None
    """5G NR's modulation and coding scheme. It sets the modulation, the code and the payload."""
    mcs_table: (
        Annotated[
            str,
            one_of([*_TABLES, *MCS_TABLES]),
            BeforeValidator(_named),
        ]
        | None
    ) = None
    """The standard's table in which mcs is looked up. Default: qam64."""

    @property
    def spreads(self) -> bool:
        """Whether the tables for DFT-spread OFDM apply."""
        return False

    def with_mcs(self, grid: Grid, frame_symbols: int) -> Self:
        """The payload is that of the whole grid, so all schemes with one `mcs` carry the same."""
        if self.mcs is None:
            if self.mcs_table:
                raise InputError(
                    f"mcs_table = {self.mcs_table!r} needs mcs: add mcs, or remove mcs_table"
                )
            return self
        row, fec = self._row(self.mcs), self.fec or FecSettings(type="ldpc")
        with located(f"mcs = {self.mcs}"):
            if fec.type != "ldpc" or fec.rate or fec.bits:
                raise InputError("an MCS already sets the code and its payload; remove fec")
            modulation = self._modulation(row)
            if (symbols := fec.symbols or frame_symbols) > SLOT_SYMBOLS:
                raise InputError(
                    f"a transport block spans at most {SLOT_SYMBOLS} symbols, not {symbols}: lower "
                    '[frame] symbols, or add fec = { type = "ldpc", symbols = 12 }'
                )
            bits = transport_block_size(row.rate, row.modulation_order * len(grid.tones), symbols)
            rate = row.rate * (2 if modulation == HALF_PI else 1)
            code = fec.model_copy(update={"bits": bits, "target_rate": rate, "symbols": symbols})
            keys = self.model_dump(exclude_unset=True, exclude={"mcs", "mcs_table"})
            return validate(type(self), keys | {"modulation": modulation, "fec": code})

    def _row(self, index: int) -> Mcs:
        name = self.mcs_table or "qam64"
        rows = MCS_TABLES[_TABLES[name][self.spreads] if name in _TABLES else name]
        if index >= len(rows):
            raise InputError(f"mcs = {index}: use 0 to {len(rows) - 1} in the table {name}")
        return rows[index]

    def _modulation(self, row: Mcs) -> str:
        usual = _MODULATIONS[row.modulation_order]
        given = self.model_dump(exclude_unset=True).get("modulation", usual)
        if given == HALF_PI and not row.allows_half_pi:
            raise InputError(
                f"modulation = {HALF_PI!r} takes only mcs 0 or 1, or 0 to 5 in the table "
                "qam64LowSE; lower mcs, or remove modulation"
            )
        if given not in (usual, HALF_PI):
            raise InputError(
                f"this MCS means {usual}, but modulation = {given!r}; remove modulation"
            )
        return given
