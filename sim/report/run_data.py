"""A run's summary and tables, as the figures and the page read them."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sim.experiment.result_tables import Row, Tables

FIGURES = {
    "frontier": "Each scheme is at its best back-off within the limits. A marker is one code rate.",
    "mpr_map": "The least power reduction within the standard's limits, and the limit that binds.",
    "papr": "The share of symbols whose PAPR exceeds each level, with 95% bands.",
    "power": "The share of samples whose power exceeds the mean by each level.",
    "ber": "The share of bits that are wrong, with 95% bands.",
    "bler": "The share of blocks (OFDM symbols, or FEC codewords) with any wrong bit.",
    "throughput": "The bits of the blocks that arrive whole, with prefix and training counted.",
    "spectrum": "The transmitted power density, close up and whole. The allowed tones are shaded.",
    "sweep": "The headline figures against the swept value.",
    "mask": "The allowed tones, and those of each scheme that does not use them all.",
    "envelope": "The power of one random symbol over its mean, before any amplifier.",
    "constellation": "Received points after the equaliser, at the config's highest SNR.",
}


def table_for(figure: str) -> str:
    return {"bler": "ber", "throughput": "ber", "mask": "envelope"}.get(figure, figure)


def usual_figures(tables: Collection[str], config: Row) -> list[str]:
    """The figures that a run may write. Throughput needs frames, FEC or a target BLER."""
    of_blocks = "frame" in config or "target_bler" in config.get("ber", {})
    of_blocks = of_blocks or any("fec" in scheme for scheme in config["scheme"])
    return [f for f in FIGURES if table_for(f) in tables and (f != "throughput" or of_blocks)]


@dataclass(frozen=True, repr=False)
class RunData:
    """`summary` is summary.json. Each table is a list of dicts, one for each row of its CSV."""

    summary: Row
    tables: Tables

    @property
    def schemes(self) -> list[Row]:
        """The headline figures of each scheme, for each sweep value."""
        return list(self.summary["schemes"])

    def rows(self, table: str, scheme: Row) -> list[Row]:
        """Select the rows of a table that belong to one scheme at one sweep value.

        Parameters
        ----------
        table : str
            A key of `tables`, such as "ber".
        scheme : dict
            One entry of `schemes`.

        Returns
        -------
        list of dict
            The rows, with the columns and units of the table's CSV file. The list is empty if the
            run has no such table.

        Examples
        --------
        >>> import sim
        >>> config = {
        ...     "grid": {"tones": "1..8"},
        ...     "scheme": [{"name": "QPSK", "type": "uncoded"}],
        ...     "ber": {"ebn0_db": [0, 2], "max_symbols": 100},
        ... }
        >>> results = sim.run(config, workers=1)
        >>> [(row["scheme"], row["ebn0_db"]) for row in results.rows("ber", results.schemes[0])]
        [('QPSK', 0.0), ('QPSK', 2.0)]
        """
        return self._by_scheme.get((table, scheme["name"], scheme.get("sweep_value")), [])

    @cached_property
    def _by_scheme(self) -> dict[Any, list[Row]]:
        found: dict[Any, list[Row]] = {}
        for name, rows in self.tables.items():
            for row in rows:
                found.setdefault((name, row["scheme"], row.get("sweep_value")), []).append(row)
        return found

    @cached_property
    def digest(self) -> str:
        """Internal. It changes with anything that a figure could show."""
        rows = [[list(row.values()) for row in table] for table in self.tables.values()]
        return hashlib.sha256(json.dumps([self.summary, rows]).encode()).hexdigest()
