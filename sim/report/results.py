"""A run's results: a summary and tables, in memory and as files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.core.errors import InputError, choice
from sim.experiment.config_file import read_json
from sim.experiment.result_tables import TABLES, Row
from sim.experiment.store import require_format
from sim.report.run_data import RunData
from sim.report.summary import summary_html, summary_tables, summary_text
from sim.report.table_files import read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Results(RunData):
    """The summary and the tables of a run. `sim.run` and `sim.load` return one.

    Attributes
    ----------
    summary : dict
        The contents of summary.json: the config, the versions and each scheme's headline figures.
    tables : dict of str to list of dict
        Each table under the name of its CSV file, such as "ber". A table has one dict for each row,
        keyed by the column names.
    simulated : int
        The number of OFDM symbols that the call simulated. It leaves out those whose counts were
        already stored, and is 0 after `sim.load`.

    Examples
    --------
    QPSK on 8 tones carries 16 bits in each symbol:

    >>> import sim
    >>> config = {
    ...     "grid": {"tones": "1..8"},
    ...     "scheme": [{"name": "QPSK", "type": "uncoded"}],
    ...     "ber": {"ebn0_db": [0, 2], "max_symbols": 100},
    ... }
    >>> results = sim.run(config, workers=1)
    >>> results.schemes[0]["bits"], [row["ebn0_db"] for row in results.ber]
    (16, [0.0, 2.0])
    """

    simulated: int = 0

    @property
    def ber(self) -> list[Row]:
        """The rows of ber.csv: one for each scheme, sweep value and Eb/N0. It may be empty."""
        return self.tables.get("ber", [])

    @property
    def papr(self) -> list[Row]:
        """The rows of papr.csv: the CCDF of the PAPR at each level in dB. It may be empty."""
        return self.tables.get("papr", [])

    def to_dataframe(self, table: str | None = None) -> Any:
        """Convert a table to a pandas DataFrame.

        Parameters
        ----------
        table : str, optional
            A key of `tables`, or "schemes" for the headline figures. The default is "ber", or the
            first table if the run measured no error rates.

        Returns
        -------
        pandas.DataFrame, shape (rows, columns)
            The table, with the columns and units of its CSV file.

        Raises
        ------
        ImportError
            If pandas is not installed.

        Examples
        --------
        >>> import sim
        >>> config = {
        ...     "grid": {"tones": "1..8"},
        ...     "scheme": [{"name": "QPSK", "type": "uncoded"}],
        ...     "ber": {"ebn0_db": [0, 2], "max_symbols": 100},
        ... }
        >>> sim.run(config, workers=1).to_dataframe("ber")["ebn0_db"].tolist()
        [0.0, 2.0]
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        tables = {name: self.tables[name] for name in TABLES if name in self.tables}
        tables["schemes"] = self.schemes
        return pd.DataFrame(tables[choice("table", table or next(iter(tables)), tables)])

    def plot(
        self,
        figure: str,
        ax: "Axes | None" = None,
        *,
        scheme: str | Sequence[str] | None = None,
        sweep_value: Any = None,
        quantity: str | None = None,
        axis: str | None = None,
        style: Mapping[str, Mapping[str, Any]] | Sequence[Mapping[str, Any]] | None = None,
        intervals: bool = True,
        theory: bool = True,
    ) -> "Axes":
        """Draw one of the run's figures with Matplotlib, in the style of your rcParams.

        Parameters
        ----------
        figure : str
            One of "papr", "power", "ber", "bler", "throughput", "spectrum", "sweep", "frontier",
            "mpr_map", "mask", "envelope" and "constellation".
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is those of a new pyplot figure.
        scheme : str or list of str, optional
            Draw only the schemes of these names, in this order.
        sweep_value : object, optional
            Draw only the curves at this value of the swept key.
        quantity : str, optional
            For the figure "sweep", the column of sweep.csv to draw.
        axis : {"ebn0", "esn0"}, optional
            For error rates and throughput, the quantity on the x axis, in dB. The default is the
            one that the config gave.
        style : dict or list, optional
            Properties of a Matplotlib line for each scheme, such as `color`, `linestyle`, `marker`
            and `label`. Give a dict by the schemes' names, or a list in the order of `scheme`.
        intervals : bool
            Whether to draw the 95% intervals of error rates and of the PAPR.
        theory : bool
            Whether to draw closed forms, bounds and approximations.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the figure.

        Raises
        ------
        InputError
            If the run has no data for the figure, or an argument does not apply to it.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> import sim
        >>> config = {
        ...     "grid": {"tones": "1..8"},
        ...     "scheme": [{"name": "QPSK", "type": "uncoded"}],
        ...     "ber": {"ebn0_db": [0, 2], "max_symbols": 100},
        ... }
        >>> results, axes = sim.run(config, workers=1), Figure().subplots()
        >>> style = {"QPSK": {"color": "black", "label": "Plain OFDM"}}
        >>> results.plot("ber", axes, style=style, theory=False).get_legend_handles_labels()[1]
        ['Plain OFDM']
        """
        from sim.report.on_axes import plot

        return plot(
            self,
            figure,
            ax,
            scheme=scheme,
            sweep_value=sweep_value,
            quantity=quantity,
            axis=axis,
            style=style,
            intervals=intervals,
            theory=theory,
        )

    def __repr__(self) -> str:
        return summary_text(self.summary)

    def _repr_html_(self) -> str:
        from sim.report.page import figures_html

        return summary_html(self.summary) + figures_html(self)


def load(folder: str | PathLike[str]) -> Results:
    """Read the results that a run wrote to a folder.

    Parameters
    ----------
    folder : str or path-like
        The run's output folder, which holds summary.json and the CSV files.

    Returns
    -------
    Results
        The summary and the tables.

    Raises
    ------
    InputError
        If the folder has no summary, or its files are damaged or of a newer format.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import sim
    >>> config = {"scheme": [{"type": "golay", "q": 2, "m": 3}], "papr": {"symbols": 100}}
    >>> with TemporaryDirectory() as folder:
    ...     results = sim.run(config, folder, workers=1)
    ...     loaded = sim.load(folder)
    >>> loaded.papr == results.papr
    True
    """
    path = Path(folder) / "summary.json"
    if not path.is_file():
        raise InputError(
            f"{path} does not exist: give the output folder of a run. If the run was killed, "
            "run it again first; it goes on from its stored counts"
        )
    try:
        summary = read_json(path)
        require_format(summary["format_version"], path)
        # Each of these fails on a summary that lacks a part.
        _ = summary["versions"]["sncsim"], summary["config"]["grid"]["tones"], summary["complete"]
        summary_tables(summary)
        tables = {name: read_table(path.parent, name, summary) for name in summary["tables"]}
    except (json.JSONDecodeError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged or not from sncsim: run the config again") from None
    return Results(summary, tables)
