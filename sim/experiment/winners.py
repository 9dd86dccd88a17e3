"""A complete config for a transmitter that a search has settled and measured."""

import re
from dataclasses import replace
from math import ceil
from typing import Any

from sim.experiment.case import Case
from sim.experiment.power_search import fades
from sim.measure.errors import BerSettings
from sim.measure.frontier import FrontierRow

_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")  # a list of them, which tomli_w spreads out
_OFFSETS, _STEP_DB, _STEP_IN_FADING_DB = range(-2, 3), 0.3, 1.0  # of its points, around the need


def winner_config(case: Case, row: FrontierRow) -> dict[str, Any]:
    """For a case of one scheme in a frontier. A run of it checks the limits and finds the need."""
    settings, needed, link = case.frontier, row["esn0_db"], case.link
    assert settings is not None and needed is not None
    step = _STEP_IN_FADING_DB if fades(link) else _STEP_DB
    frames = ceil(4 * settings.block_errors / settings.target_bler / link.transmitter.blocks)
    ber = BerSettings(
        esn0_db=[round(round(needed, 1) + step * offset, 1) for offset in _OFFSETS],
        target_bler=settings.target_bler,
        min_block_errors=settings.block_errors,
        max_symbols=frames * link.frame.symbols,
    )
    alone = replace(case, limits=case.all_limits.settings, frontier=None, ber=ber)
    config = alone.as_config(defaults=False)
    return {name: table for name, table in config.items() if table or name != "receiver"}


def winner_text(case: Case, row: FrontierRow) -> str:
    import tomli_w

    scheme = case.link.scheme
    heading = (
        f"# {scheme.bits / scheme.symbols:g} bits a symbol, from a saturated power of "
        f"{row['saturated_snr_db']:.2f} dB over the noise.\n"
        "# `sncsim run`, `export` and `decode` take this file as it is.\n"
    )
    text = tomli_w.dumps(_for_toml(winner_config(case, row)))
    return heading + _NUMBERS.sub(
        lambda found: f"[{', '.join(found[1].replace(',', '').split())}]", text
    )


def _for_toml(value: Any) -> Any:
    """TOML has no null, so a user's class then takes its own default for such an option."""
    if isinstance(value, dict):
        return {key: _for_toml(each) for key, each in value.items() if each is not None}
    return list(map(_for_toml, value)) if isinstance(value, list | tuple) else value
