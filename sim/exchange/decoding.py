"""Decoding a recording: its rate, its frames, its errors, and whether to trust the result."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, NotRequired

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from sim.core.errors import InputError, RunError, warn_user
from sim.core.limits import MAX_SAMPLES
from sim.exchange.alignment import Alignment
from sim.exchange.frame_list import FrameList
from sim.exchange.frame_statistics import FrameFigures, FrameStatistics
from sim.exchange.recording_rate import Resampled, likely_ratios
from sim.exchange.sent_bits import SentBits
from sim.exchange.tuning import farthest_tones, retuned
from sim.files.recordings.sample_files import Recording
from sim.link.link import Link
from sim.link.receiver.evm import TRUSTED_BER
from sim.link.receiver.readers import (
    HOPELESS_BER,
    AlignedReader,
    Decoded,
    Reader,
    StatedAssumptions,
    reader_for,
)
from sim.link.receiver.sync.preamble_search import NEAR_TONES

_WRONG_FILE_BER = 0.1  # above this on a clean signal, the sent bits may be another recording's
_MATCH_SIGMAS = 5  # by which the bits must agree better than guesses would
_LEAST_REPORTED_OFFSET_TONES = 0.01


class DecodeReport(FrameFigures):
    """What `sncsim decode --json` prints."""

    symbols: int
    bits: int
    oversampling: float
    start_sample: int
    frequency_offset_hz: float | None
    swapped_iq: bool
    evm_excludes_scheme: NotRequired[bool]
    assumptions: StatedAssumptions
    trusted: bool
    doubts: list[str]


class Attempt(NamedTuple):
    source: Resampled
    reader: Reader
    batches: Iterator[Decoded]


def _started(sources: list[Resampled], link: Link, gain: complex | None) -> Attempt:
    """Find the sample rate and the tuning at which frames appear, and begin to decode them."""
    receivers = cache(link.recording_receiver)

    def reader_of(source: Resampled) -> Reader:
        return reader_for(link.transmitter, receivers(source.oversampling), gain)

    attempts, span = [], link.frame.length * link.grid.length
    whole = [s for s in sources if link.frame.preamble and s.samples >= span * s.oversampling]
    farther = filter(None, (retuned(source, reader_of) for source in whole))
    for source in chain(sources, farther):
        reader = reader_of(source)
        batches = reader(source.read, source.samples)
        if (first := next(batches, None)) is None:
            continue
        attempts.append(attempt := Attempt(source, reader, chain([first], batches)))
        if reader.found_frames:
            return attempt
    if attempts and link.frame.preamble:
        return min(attempts, key=lambda a: a.reader.evm.expected_ber)
    if attempts:  # a rate that is only a guess must also fit
        fitting = (a for a in attempts if a.reader.evm.expected_ber <= TRUSTED_BER)
        return min(fitting, key=lambda a: a.reader.evm.evm_db, default=attempts[0])
    if whole:
        raise _no_signal(whole, "no whole frame with this config's preamble")
    source = sources[0]
    raise InputError(
        f"the recording has {source.recording.samples} samples, of which {source.skip} are "
        f"skipped, but one {'frame' if link.frame.length > 1 else 'symbol'} takes "
        f"{span * source.ratio:.0f}: check the config, --skip and --oversampling"
    )


def _no_signal(sources: list[Resampled], missing: str) -> RunError:
    first = sources[0]
    tried = f"{', '.join(f'{source.ratio:.6g}' for source in sources)} times the grid's sample rate"
    options = "--config, --scheme, --format, --sample-rate and --carrier-offset"
    if first.link.frame.preamble:
        far, spacing = min(map(farthest_tones, sources)), first.spacing_hz
        low, high = first.offset_tones - far, first.offset_tones + far
        tried += f"; carrier offsets from {low:.0f} to {high:.0f} tones"
        tried += f" ({low * spacing / 1e3:g} to {high * spacing / 1e3:g} kHz)" if spacing else ""
        tried += "; I and Q both ways round"
    else:
        options += ", and try --swap-iq"
    return RunError(
        f"no signal found: {first.recording.path} has {missing}. Tried: {tried}. Check {options}"
    )


def _warn_of_retuning(source: Resampled, offset_hz: float, swap_iq: bool) -> None:
    """A signal that had to be searched for may not be the one that was meant."""
    changes = []
    if source.swapped != swap_iq:
        fix = "pass --swap-iq" if source.swapped else "leave out --swap-iq"
        changes.append(f"I and Q are the other way round: {fix}")
    spacing, tones = source.spacing_hz, source.offset_tones
    if abs(tones - (offset_hz / spacing if spacing else 0)) > NEAR_TONES:
        fix = f": pass --carrier-offset {tones * spacing:.0f}" if spacing else ""
        changes.append(f"the carrier is off by {tones:.1f} tones{fix}")
    if changes:
        message = f"the signal was found only by a wider search, as {'; and '.join(changes)}"
        warn_user(message)


@threadpool_limits.wrap(1)  # the threads of BLAS would only compete with the search's
def decode_recording(
    recording: Recording,
    link: Link,
    keep: Callable[[NDArray[np.uint8]], Any],
    *,
    oversampling: int | None = None,
    skip: int | None = None,
    gain: complex | None = None,
    sent: SentBits | None = None,
    carrier_offset_hz: float = 0.0,
    swap_iq: bool = False,
    frames: FrameList | None = None,
) -> DecodeReport:
    """Decode a recording and report on it. `keep` gets the bits (blocks, bits) of each batch."""
    link.scheme.require_receiver()
    skip = recording.first if skip is None else skip
    ratios = likely_ratios(recording, link, oversampling)
    ratios = ratios[:1] + [r for r in ratios[1:] if r * link.grid.fft_size <= MAX_SAMPLES]
    if spacing := link.grid.spacing_hz:  # a rate that is only a guess must hold the offset
        least = 2 * abs(carrier_offset_hz) / (spacing * link.grid.fft_size)
        ratios = [ratio for ratio in ratios if ratio >= least] or [max(ratios)]
    untuned = [Resampled(recording, link, ratio, skip, swapped=swap_iq) for ratio in ratios]
    sources = [each.off_by(carrier_offset_hz) for each in untuned]
    source, reader, batches = _started(sources, link, gain)
    _warn_of_retuning(source, carrier_offset_hz, swap_iq)
    frame_bits = link.transmitter.blocks * link.scheme.bits
    statistics = FrameStatistics(reader, Alignment(sent, frame_bits) if sent else None)
    for batch in batches:
        statistics.add(batch)
        decided, snr_db, verdicts = batch.decided
        keep(np.concatenate(decided))
        if frames:
            frames.add(skip + np.rint(batch.starts * source.step), snr_db, verdicts)
    if not statistics.levels.any():
        raise _no_signal(sources, "only silence")

    figures, bits = statistics.figures(source.samples), statistics.frames * frame_bits
    problems = _quality_problems(figures, bits)
    if isinstance(reader, AlignedReader):
        repetition = reader.prefixes.repetition()
        figures["frequency_offset_tones"] = repetition.offset if repetition.detected else None
        _require_signal(reader, sources, figures)
        _warn_of_spare_samples(reader, source, unreliable=bool(problems))
        if problems:
            problems += _alignment_causes(reader, source)
    elif figures["expected_ber"] > HOPELESS_BER:
        problems.append(
            "if the signal is strong, check the scheme and the carrier, and try --swap-iq"
        )
    spacing, tones = source.spacing_hz, figures["frequency_offset_tones"]
    if tones is not None:
        tones = figures["frequency_offset_tones"] = tones + source.offset_tones
    report: DecodeReport = {
        "symbols": statistics.frames * link.frame.symbols,
        "bits": bits,
        "oversampling": source.oversampling if source.step == 1 else source.ratio,
        **figures,
        "start_sample": skip + round(statistics.first * source.step),
        "frequency_offset_hz": tones * spacing if spacing and tones is not None else None,
        "swapped_iq": source.swapped,
        "assumptions": reader.assumptions,
        "trusted": not problems,
        "doubts": problems,
    }
    if not link.scheme.knows_ideal:
        report["evm_excludes_scheme"] = True
    return report


def _quality_problems(figures: FrameFigures, bits: int) -> list[str]:
    """Why the decoded `bits` should not be trusted."""
    problems, counted = [], figures.get("ber", 0)
    if counted > TRUSTED_BER:
        problems.append(f"{counted:.2g} of the bits differ from those sent")
    if figures["bad_frames"] and (problems or figures.get("bits_compared") != bits):
        problems.append(
            f"{figures['bad_frames']} frame(s) are bad, as after lost samples or a burst of noise"
        )
    if figures["expected_ber"] <= TRUSTED_BER:
        if counted > _WRONG_FILE_BER:
            problems.append("the signal is clean, so the sent bits may belong to another recording")
        return problems
    if problems or figures.get("bits_compared") != bits:
        # The EVM weighs by power, so it can be low although some frames or tones are silent.
        problems.append(
            f"the estimated BER is {figures['expected_ber']:.1g} or more, as some or all of the "
            "signal is too weak or too distorted for this scheme (the overall EVM is "
            f"{figures['evm_db']:.1f} dB)"
        )
    return problems


def _require_signal(reader: AlignedReader, sources: list[Resampled], figures: FrameFigures) -> None:
    """Without a preamble, only the prefixes or the sent bits tell a weak signal from noise."""
    known = figures.get("bits_compared", 0)
    matches = known and figures["ber"] < 0.5 - _MATCH_SIGMAS * 0.5 / known**0.5
    if figures["expected_ber"] > TRUSTED_BER and not (matches or reader.prefixes.shows_signal):
        raise _no_signal(sources, "nothing like this config's symbols")


def _warn_of_spare_samples(reader: Reader, source: Resampled, unreliable: bool) -> None:
    rounding = 0 if source.step == 1 else 2 / min(source.step, 1)  # of a resampled length
    if (spare := source.samples % reader.frame_samples) > rounding:
        unit = "frame" if reader.frame.length > 1 else "symbol"
        advice = ". Check --oversampling" if unreliable else ""
        warn_user(
            f"the last {spare} samples are left out, as a whole {unit} takes "
            f"{reader.frame_samples}{advice}"
        )


def _alignment_causes(reader: AlignedReader, source: Resampled) -> list[str]:
    """What the prefixes say may be wrong."""
    repetition, causes = reader.prefixes.repetition(), []
    if repetition.detected:
        if repetition.start:
            skip = source.skip + round(repetition.start * source.step)
            causes.append(f"symbols seem to start at --skip {skip}")
        if abs(repetition.offset) > max(_LEAST_REPORTED_OFFSET_TONES, 0.5 / repetition.score**0.5):
            causes.append(
                f"the carrier is off by {repetition.offset:.2f} tones, or by whole tones more"
            )
    return [*causes, "only a link with [frame] preamble = true finds its own timing and carrier"]
