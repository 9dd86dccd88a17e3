"""Settings that a run allows, but that do nothing or may do other than was meant."""

from collections.abc import Iterator

import numpy as np

from sim.codes.coset import CosetCode
from sim.core.limits import MAX_DECODE_SECONDS
from sim.experiment.case import Case
from sim.experiment.mpr_map import unmapped_limits, why_unmapped
from sim.link.config import SCHEME_SECTIONS
from sim.link.link import Link
from sim.link.ofdm.grid import Grid
from sim.measure.aliasing import aliasing_warnings
from sim.measure.handset import rules
from sim.measure.measurements import RandomPapr, Spectrum
from sim.measure.spectrum import SpectrumSettings

# Carrier offsets in tones, without a preamble. Above the second, an 8-PSK point rotates by about
# half the angle to its neighbour in one symbol.
_MOST_OFFSET, _MOST_OFFSET_WITHOUT_PREFIX = 0.4, 0.04
_AFTER_THE_PAPR = "predistorter", "iq_imbalance", "phase_noise"


def config_warnings(case: Case) -> Iterator[str]:
    """Each as the text of a warning."""
    if case.ber:
        yield from _in_error_rates(case)
    elif case.frontier:
        yield from _in_links(case)
    elif case.papr or case.spectrum:
        yield from _without_error_rates(case)
    codes = [link.scheme.code for link in case.links.values()]
    if case.papr and case.papr.method == "exact":
        if not any(codes):
            yield "method = 'exact' does nothing without a code, so the PAPR is sampled at random"
        elif all(codes) and case.papr.model_dump(exclude_defaults=True, include={"symbols"}):
            yield "[papr] symbols does nothing, as method = 'exact' measures every codeword"
    for name, link in case.links.items():
        yield from _in_oversampling(case, name, link)
    yield from _in_transmitter(case)
    if case.limits and case.limits.standard:
        yield from _under_the_standard(case)
    if case.ber and case.ber.baseline and len(case.schemes) == 1:
        yield "baseline does nothing, as there is no other scheme to compare with it"
    if case.spectrum:
        yield from aliasing_warnings(case.spectrum, Grid.of(case.grid))
        yield from _band_limits(case, case.spectrum)


def _without_error_rates(case: Case) -> Iterator[str]:
    config = case.link_config
    measured = config.up_to_antenna() if case.spectrum else config.up_to_amplifier()
    framed = bool(measured.stages or measured.frame)  # stages meet whole frames, with their windows
    receiver = config.receiver.model_dump(
        exclude_defaults=True, exclude={"estimator"} if framed else None
    )
    needs_ber = {
        "[channel]": config.channel.model_dump(exclude_defaults=True)
        or config.channel.type != "awgn",
        "[receiver]": receiver,
        "[frame]": config.frame and not framed,
        "[interferer]": config.interferer,
    } | {stage.label: True for stage in config.stages_at("receiver")}
    for name in filter(needs_ber.get, needs_ber):
        yield f"{name} does nothing in a run without [ber]"
    needs_either = {"[amplifier]": config.amplifier, "window": case.grid.window and not framed}
    own = (name for name, _ in config.up_to_antenna().sections() if name in _AFTER_THE_PAPR)
    needs_either |= {f"[{name}]": True for name in own}
    needs_either |= {stage.label: True for stage in config.stages_at("antenna")}
    if not case.spectrum:
        for name in filter(needs_either.get, needs_either):
            yield f"{name} does nothing in a run without [ber] or [spectrum]"
    searched = {n for n, link in case.links.items() if _chooses_clip_ratio(link)}  # by its errors
    searched |= set(_with_transport_blocks(case))  # an mcs sets the modulation too
    for name in (s.name for s in case.schemes if s.fec_settings and s.name not in searched):
        yield f"in a run without [ber], the fec of scheme {name!r} changes only the reported rate"


def _with_transport_blocks(case: Case) -> list[str]:
    return [s.name for s in case.schemes if s.fec_settings and s.fec_settings.target_rate]


def _chooses_clip_ratio(link: Link) -> bool:
    reduction = link.config.crest_reduction
    return reduction is not None and reduction.clip_ratio_db is None


def _in_transmitter(case: Case) -> Iterator[str]:
    config = case.link_config
    for name in SCHEME_SECTIONS:
        if getattr(config, name) and all(getattr(scheme, name) for scheme in case.schemes):
            yield f"[{name}] does nothing, as every scheme has its own"
    if config.iq_imbalance and not config.iq_imbalance.gains[1]:
        yield "[iq_imbalance] does nothing, as gain_db and phase_deg are 0"
    if config.phase_noise:
        top = (Grid.of(case.grid).sample_rate_hz(config.phase_noise.oversampling) or 0) / 2
        if config.phase_noise.start_hz >= top:
            yield (
                "[phase_noise] does nothing, as its spectrum starts outside the simulated band, "
                f"which ends {top:g} Hz from the carrier"
            )
    reduces = any(link.config.crest_reduction for link in case.links.values())
    if reduces and case.spectrum and not case.all_limits and case.spectrum.emission_points:
        yield (
            "crest reduction ignores the emission mask, as the config has no [limits]: add that "
            "section to tune crest reduction for the mask"
        )


def _under_the_standard(case: Case) -> Iterator[str]:
    limits, singles = case.all_limits.settings, [case.alone(name) for name in case.links]
    if not (grid := singles[0].link.grid).window:
        yield (
            "window = 0: OFDM's own sidelobes count against the standard's limits, though a real "
            f"handset filters them; set a window in [grid], such as {grid.cyclic_prefix // 4}"
        )
    if limits.min_aclr_db is not None and limits.min_aclr_db <= rules.ACLR_DB:
        yield f"min_aclr_db does nothing, as the standard asks for {rules.ACLR_DB:g} dB"
    if limits.max_evm_db is None:
        for name in (name for name, link in case.links.items() if link.scheme.point_bits is None):
            yield (
                f"scheme {name!r} does not state its constellation, so it gets the EVM limit of "
                "QPSK: set max_evm_db in [limits] to use another limit"
            )
    elif all(each.all_limits.max_evm_db != limits.max_evm_db for each in singles):
        yield "max_evm_db does nothing, as the standard's limit is stricter for every scheme"
    if not case.mpr_map:
        return
    for each in singles:
        if cause := why_unmapped(each):
            yield (
                f"[mpr_map] leaves out scheme {each.schemes[0].name!r}, as {cause} is set up for "
                "one allocation: to measure other allocations, sweep grid.resource_blocks"
            )
    if keys := unmapped_limits(case):
        yield (
            f"[mpr_map] leaves out {' and '.join(keys)}, as such a limit applies only to the "
            "config's own allocation"
        )


def _in_oversampling(case: Case, name: str, link: Link) -> Iterator[str]:
    amplifier, rates = case.link_config.amplifier, {}
    if amplifier:
        rates["amplifier"] = amplifier.oversampling, link.scheme.oversampling
    if case.papr:
        rates["papr"] = case.papr.oversampling, RandomPapr.of(link, 1).oversampling
    if case.spectrum:
        rates["spectrum"] = case.spectrum.oversampling, Spectrum.of(link, 1).oversampling
    for section, (asked, least) in rates.items():
        if asked < least:
            yield f"[{section}] oversampling = {asked} is raised to {least} for scheme {name!r}"


def _band_limits(case: Case, spectrum: SpectrumSettings) -> Iterator[str]:
    """A stage at a low rate cuts off the sidelobes, which could pass for a clean spectrum."""
    grid, amplifier = Grid.of(case.grid), case.link_config.amplifier
    highest = np.abs(spectrum.bands(grid)).max()
    for stage in (stage for link in case.links.values() for stage in link.transmitter.stages):
        if stage.fixed_rate and (edge := grid.samples(stage.oversampling) / 2) < highest:
            yield (
                f"{stage.name} has oversampling = {stage.oversampling}, so it puts out nothing "
                f"beyond tone ±{edge:g}, which flatters the ACLR: raise its oversampling"
            )
    if amplifier and (known := amplifier.known_band_hz):
        ends = (offset * 1e6 for offset, _ in spectrum.emission_points or ())
        if (judged := max([highest * grid.spacing_for("[amplifier]"), *ends])) > known:
            yield (
                f"the amplifier's model puts out nothing over {known:.4g} Hz from the carrier. The "
                f"spectrum is measured up to {judged:.4g} Hz, so it looks cleaner than it is: "
                "raise oversampling in [amplifier], or capture at a higher rate"
            )


def _in_error_rates(case: Case) -> Iterator[str]:
    ber, links = case.ber, list(case.links.values())
    assert ber is not None
    yield from _in_links(case)
    if links[0].timing.delay < 0 and not links[0].frame.preamble:
        yield "timing_offset_samples is negative, so symbols interfere and the BER has a floor"
    if ber.include_training_energy and not links[0].frame.overhead:
        yield "include_training_energy does nothing, as the frames have no training or preamble"
    if ber.include_prefix_energy and not case.grid.cyclic_prefix:
        yield "include_prefix_energy does nothing, as cyclic_prefix is 0"
    for key in ("skip_below_ber", "skip_below_bler"):
        if getattr(ber, key) and len(ber.levels) == 1:
            yield f"{key} does nothing with a single point"
    if ber.union_bound and not any(isinstance(link.scheme.code, CosetCode) for link in links):
        yield "union_bound does nothing without an snc or golay scheme"


def _in_links(case: Case) -> Iterator[str]:
    links = list(case.links.values())
    config = case.link_config
    frame = links[0].frame
    delay = links[0].max_delay
    guard = links[0].grid.guard
    if delay > guard:
        yield (
            f"the channel's delay of {delay} samples exceeds the {guard} samples of the guard "
            "interval (cyclic_prefix minus window). So symbols interfere, and the BER has a floor. "
            "Use a longer prefix or a shorter window"
        )
    if links[0].channel.needs_samples and not frame.estimated:
        yield (
            f"the channel {config.channel.type!r} has a propagate but no gains method, so "
            "estimator = 'known' cannot undo its effect: add a gains method, or use "
            "estimator = 'ls'"
        )
    if config.frame is None and (names := _with_transport_blocks(case)):
        yield (
            f"the transport block of scheme {names[0]!r} fills a single symbol: for NR's slot, set "
            "symbols = 12 and training_at = [2, 11] in [frame]"
        )
    if frame.overhead and not frame.estimated:
        yield (
            "the receiver knows the channel, so the symbols of training_at only take time: to use "
            "them, set estimator = 'lmmse' or 'ls' in [receiver]"
        )
    lmmse = frame.training and config.receiver.estimator == "lmmse"
    if config.receiver.assumed_delay_samples is not None and not lmmse:
        yield (
            "assumed_delay_samples is for estimator = 'lmmse' in frames without a preamble, so it "
            "does nothing here"
        )
    if config.receiver.assumed_doppler_hz is not None and not frame.estimated:
        yield "assumed_doppler_hz does nothing, as the receiver knows the channel"
    for key in ("assumed_offset_tones", "assumed_clock_ppm"):
        if getattr(config.receiver, key) is not None and not frame.training:
            yield (
                f"{key} is for estimator = 'ls' or 'lmmse' in frames without a preamble, so it "
                "does nothing here"
            )
    offset = abs(config.channel.frequency_offset_tones)
    if frame.training and config.removes_carrier_offset(frame):
        yield from _ambiguous_offset(offset, has_free_prefix=delay < guard)
    uses_dc = any(0 in link.scheme.tones for link in links)
    if config.channel.dc_offset_db is not None and not (uses_dc or frame.preamble):
        yield "dc_offset_db does nothing, as no scheme uses tone 0, where the offset falls"
    for name, link in case.links.items():
        if 1e-3 < link.scheme.receive_seconds <= MAX_DECODE_SECONDS:
            yield (
                f"scheme {name!r} is slow to decode: it takes up to about "
                f"{link.scheme.receive_seconds * 1e3:.0f} ms a symbol at low SNR"
            )


def _ambiguous_offset(offset: float, has_free_prefix: bool) -> Iterator[str]:
    given, fix = f"frequency_offset_tones = {offset:g}", "set [frame] preamble = true"
    if offset > _MOST_OFFSET:
        yield f"{given} is so near half a tone that some frames mistake its sign: {fix}"
    elif offset > _MOST_OFFSET_WITHOUT_PREFIX and not has_free_prefix:
        yield (
            f"{given} may be taken for a rotation of the constellation, as the channel's echoes "
            f"and the window fill the whole prefix: lengthen cyclic_prefix, or {fix}"
        )
