"""Settings that a run allows, but that do nothing or may do other than was meant."""

from collections.abc import Iterator

import numpy as np

from sim.codes.coset import CosetCode
from sim.core.limits import MAX_DECODE_SECONDS
from sim.experiment.case import Case
from sim.link.ofdm.grid import Grid
from sim.measure.aliasing import aliasing_warnings


def surprises(case: Case) -> Iterator[str]:
    """Each as the text of a warning."""
    if case.ber:
        yield from _in_error_rates(case)
    elif "frontier" in case.sections:
        yield from _in_links(case)
    elif case.papr or case.spectrum:
        channel = case.sections["channel"]
        unused = {
            "[channel]": channel.model_dump(exclude_defaults=True) or channel.type != "awgn",
            "[receiver]": case.sections["receiver"].model_dump(exclude_defaults=True),
            "[frame]": "frame" in case.sections,
            "[interferer]": "interferer" in case.sections,
            "[amplifier]": case.amplifier and not case.spectrum,
            "window": case.grid.window and not case.spectrum,
        }
        for name in filter(unused.get, unused):
            needs = "[ber] or [spectrum]" if name in ("[amplifier]", "window") else "[ber]"
            yield f"{name} does nothing in a run without {needs}"
        for scheme in case.schemes:
            if scheme.fec_settings:
                name = scheme.name
                yield f"the fec of scheme {name!r} changes only its rate in a run without [ber]"
    codes = [link.scheme.code for link in case.links.values()]
    if case.papr and case.papr.method == "exact":
        if not any(codes):
            yield "method = 'exact' does nothing without a code: every PAPR here is sampled"
        elif all(codes) and case.papr.model_dump(exclude_defaults=True, include={"symbols"}):
            yield "[papr] symbols does nothing, as method = 'exact' takes every word"
    for name, link in case.links.items():
        for section in ("amplifier", "papr", "spectrum"):
            asked = getattr(case.sections.get(section), "oversampling", np.inf)
            if asked < (least := link.scheme.oversampling):
                yield f"[{section}] oversampling = {asked} is raised to {least} for scheme {name!r}"
    if case.spectrum:
        yield from aliasing_warnings(case.spectrum, Grid.of(case.grid))


def _in_error_rates(case: Case) -> Iterator[str]:
    ber, links = case.ber, list(case.links.values())
    assert ber is not None
    yield from _in_links(case)
    if links[0].delay < 0 and not links[0].preamble:
        yield "timing_offset_samples is negative, so symbols interfere and the BER has a floor"
    if ber.include_training_energy and not links[0].trained:
        yield "include_training_energy does nothing, as the known channel needs no training"
    if ber.include_prefix_energy and not case.grid.cyclic_prefix:
        yield "include_prefix_energy does nothing, as cyclic_prefix is 0"
    for key in ("skip_below_ber", "skip_below_bler"):
        if getattr(ber, key) and len(ber.levels) == 1:
            yield f"{key} does nothing with a single point"
    if ber.union_bound and not any(isinstance(link.scheme.code, CosetCode) for link in links):
        yield "union_bound does nothing without an snc or golay scheme"


def _in_links(case: Case) -> Iterator[str]:
    links = list(case.links.values())
    reach, guard = links[0].reach, links[0].guard
    if reach > guard:
        yield (
            f"the channel's delay of {reach} samples exceeds the {guard} of "
            "cyclic_prefix that no window uses, so symbols interfere and the BER has a floor"
        )
    uses_dc = any(0 in link.scheme.tones for link in links)
    if case.sections["channel"].dc_offset_db is not None and not (uses_dc or links[0].preamble):
        yield "dc_offset_db does nothing, as it falls on tone 0, which no scheme here uses"
    for name, link in case.links.items():
        if 1e-3 < link.scheme.receive_seconds <= MAX_DECODE_SECONDS:
            yield (
                f"scheme {name!r} is slow to decode: up to about "
                f"{link.scheme.receive_seconds * 1e3:.0f} ms a symbol at low Eb/N0"
            )
