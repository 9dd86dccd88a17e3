"""When a task has counted enough."""

from dataclasses import dataclass

from sim.measure.counts import Counts
from sim.measure.errors import error_rates


@dataclass(frozen=True)
class StopRule:
    """Checked after each batch, in batch order, so that workers cannot change where it stops."""

    max_symbols: int
    min_block_errors: int | None = None
    relative_half_width: float | None = None
    max_seconds: float | None = None

    @property
    def stops_on_errors(self) -> bool:
        return bool(self.min_block_errors or self.relative_half_width)

    def shares(self, counts: Counts, symbols: int) -> dict[str, float]:
        """How far each limit has been reached, by its key, after `symbols` symbols."""
        shares = {}
        if self.min_block_errors:
            shares["min_block_errors"] = counts.get("block_errors", 0) / self.min_block_errors
        if self.relative_half_width and counts.get("block_errors"):
            rates = error_rates(counts)
            width = max(rates["ber_high"] - rates["ber"], rates["ber"] - rates["ber_low"])
            shares["relative_half_width"] = (self.relative_half_width * rates["ber"] / width) ** 2
        shares["max_symbols"] = symbols / self.max_symbols
        if self.max_seconds:
            shares["max_seconds"] = counts.get("seconds", 0) / self.max_seconds
        return shares
