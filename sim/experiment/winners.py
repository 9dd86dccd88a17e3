"""A complete config for a transmitter that a search has settled and measured."""

import re
from dataclasses import replace
from typing import Any

from sim.core.errors import warn_user
from sim.experiment.case import Case
from sim.experiment.power_search import fades, symbols_for
from sim.measure.errors import BerSettings
from sim.measure.frontier import FrontierRow

_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")  # a list of them, which tomli_w spreads out
_USERS_OBJECTS = "source", "options", "code"  # a stored config has only their names
_OFFSETS, _STEP_DB, _STEP_IN_FADING_DB = range(-2, 3), 0.3, 1.0  # of its points, around the need


def winner_config(case: Case, row: FrontierRow) -> dict[str, Any]:
    """For a case of one scheme in a frontier. A run of it checks the limits and finds the need."""
    settings, needed, link = case.frontier, row["esn0_db"], case.link
    assert settings is not None and needed is not None
    step = _STEP_IN_FADING_DB if fades(link) else _STEP_DB
    ber = BerSettings(
        esn0_db=[round(round(needed, 1) + step * offset, 1) for offset in _OFFSETS],
        target_bler=settings.target_bler,
        min_block_errors=settings.block_errors,
        max_symbols=symbols_for(link, 4 * settings.block_errors, settings.target_bler),
    )
    config = replace(case.without_frontier(), ber=ber, mpr_map=None).as_config(defaults=False)
    parts = [
        (config["scheme"][0], case.schemes[0]),
        (config["amplifier"], case.link_config.amplifier),
    ]
    for table, section in [
        *parts,
        *zip(config.get("stage", ()), case.link_config.stages, strict=True),
    ]:
        table |= {key: getattr(section, key) for key in _USERS_OBJECTS if key in table}
    return {name: table for name, table in config.items() if table or name != "receiver"}


def winner_text(case: Case, row: FrontierRow) -> str | None:
    """The same as TOML, or None with a warning if it holds what no file can."""
    import tomli_w

    try:
        text = tomli_w.dumps(winner_config(case, row))
    except TypeError:
        warn_user(
            f"scheme {case.schemes[0].name!r} gets no config file, as TOML cannot hold a Python "
            "object: give each source as a file, and use only plain values in options"
        )
        return None
    scheme = case.link.scheme
    heading = (
        f"# This link carries {scheme.bits / scheme.symbols:g} bits a symbol. It needs a saturated "
        f"power of {row['saturated_snr_db']:.2f} dB over the noise.\n"
        "# `sncsim run`, `export` and `decode` take this file as it is.\n"
    )
    return heading + _NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", text)
