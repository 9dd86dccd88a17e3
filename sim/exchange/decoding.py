"""Decoding a recording: its rate, its frames, its errors, and whether to trust the result."""

import warnings
from collections.abc import Callable, Iterator
from itertools import chain
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, RunError, SimWarning, integer
from sim.core.limits import MAX_OVERSAMPLING, MAX_SAMPLES
from sim.exchange.alignment import Alignment
from sim.exchange.frame_statistics import FrameStatistics
from sim.exchange.recordings import DEFAULT_SPACING_HZ
from sim.exchange.sample_files import Recording
from sim.exchange.sent_bits import SentBits
from sim.link.link import Link
from sim.link.ofdm.interpolation import HALF_LENGTH, interpolate
from sim.link.receiver.readers import AlignedReader, Decoded, PreambleReader, Reader

_TRUSTED_BER, _HOPELESS_BER = 1e-3, 0.05
_MOST_RATIO = 4096  # of a recording's rate to the grid's


class Resampled:
    """A recording from `skip` on, at a whole multiple of the grid's rate."""

    def __init__(self, recording: Recording, link: Link, ratio: float, skip: int) -> None:
        least = link.scheme.oversampling
        most = min(MAX_OVERSAMPLING, MAX_SAMPLES // link.grid.fft_size)
        self.recording, self.ratio, self.skip = recording, ratio, skip
        self.oversampling, self.step = round(ratio), 1.0
        """`step` is in the recording's samples."""
        if abs(ratio - round(ratio)) > 1e-6 * ratio or not least <= round(ratio) <= most:
            self.oversampling = max(min(ceil(ratio), 4), least)
            self.step = ratio / self.oversampling
        spare = 0 if self.step == 1 else 1  # resampling rounds the length
        self.samples = max(int((recording.samples - skip + spare) / self.step), 0)

    def read(self, start: int, count: int) -> NDArray:
        if self.step == 1:
            return self.recording.checked(self.skip + start, count)
        parts, most, margin = (
            [],
            int(2**18 / self.step) + 1,
            ceil(HALF_LENGTH * max(self.step, 1)) + 1,
        )
        for first in range(start, start + count, most):
            time, length = self.skip + first * self.step, min(most, start + count - first)
            low = max(int(time) - margin, 0)
            high = min(int(time + length * self.step) + margin, self.recording.samples)
            given = self.recording.checked(low, high - low)[None]
            parts.append(interpolate(given, time - low, self.step, length)[0])
        return np.concatenate(parts)


def likely_ratios(recording: Recording, link: Link, oversampling: int | None) -> list[float]:
    """The recording's rate over the grid's: the one that is stated, or else those worth a try."""
    if oversampling is not None:
        return [_checked_ratio(oversampling, link)]
    grid, rate = link.grid, recording.rate
    ratio = (rate or 0) / ((grid.spacing_hz or DEFAULT_SPACING_HZ) * grid.fft_size)
    needed = 2 * np.abs(link.scheme.tones).max() / grid.fft_size
    if rate and grid.spacing_hz:
        if not needed <= ratio <= _MOST_RATIO:
            raise InputError(
                f"the sample rate of {rate:g} Hz does not suit these tones, which need "
                f"{rate / ratio * needed:g} to {rate / ratio * _MOST_RATIO:g} Hz: correct "
                "spacing_hz, or pass --sample-rate"
            )
        return [ratio]
    usual = [link.transmitter.waveform_oversampling(None), link.scheme.oversampling, 1, 2, 4, 8]
    if "sncsim:oversampling" in recording.fields:
        usual = [_checked_ratio(recording.fields["sncsim:oversampling"], link)]
    stated = [ratio] if needed <= ratio <= _MOST_RATIO else []
    return list(dict.fromkeys([*stated, *usual]))


def _checked_ratio(oversampling: int, link: Link) -> int:
    return integer("oversampling", oversampling, link.scheme.oversampling, MAX_OVERSAMPLING)


class Attempt(NamedTuple):
    source: Resampled
    reader: Reader
    batches: Iterator[Decoded]


def _started(sources: list[Resampled], link: Link, gain: complex | None) -> Attempt:
    """The rate at which frames show, with its decoding begun."""
    attempts, span = [], link.frame.length * link.grid.length
    for source in sources:
        receiver = link.recording_receiver(source.oversampling)
        reader: Reader
        if link.frame.preamble:
            reader = PreambleReader(link.transmitter, receiver)
        else:
            reader = AlignedReader(link.transmitter, receiver, gain)
        batches = reader(source.read, source.samples)
        if (first := next(batches, None)) is None:
            continue
        attempts.append(attempt := Attempt(source, reader, chain([first], batches)))
        aligned = isinstance(reader, AlignedReader) and reader.prefixes.repetition().detected
        if aligned or (link.frame.preamble and reader.evm.expected_ber < _HOPELESS_BER):
            return attempt
    if attempts and link.frame.preamble:
        return min(attempts, key=lambda a: a.reader.evm.expected_ber)
    if attempts:  # a rate that is only a guess must also fit
        fitting = (a for a in attempts if a.reader.evm.expected_ber <= _TRUSTED_BER)
        return min(fitting, key=lambda a: a.reader.evm.evm_db, default=attempts[0])
    if link.frame.preamble and any(s.samples >= span * s.oversampling for s in sources):
        raise _no_signal(sources[0].recording, "no whole frame with this config's preamble")
    source = sources[0]
    raise InputError(
        f"the recording has {source.recording.samples} samples, less {source.skip} skipped, and a "
        f"{'frame' if link.frame.length > 1 else 'symbol'} takes "
        f"{span * source.ratio:.0f}: check the config, --skip and --oversampling"
    )


def _no_signal(recording: Recording, missing: str) -> RunError:
    return RunError(
        f"no signal found: {recording.path} has {missing}. Check --config, --scheme, --format and "
        "--sample-rate, and that I and Q are not swapped"
    )


def decode_recording(
    recording: Recording,
    link: Link,
    keep: Callable[[NDArray[np.uint8]], Any],
    *,
    oversampling: int | None = None,
    skip: int | None = None,
    gain: complex | None = None,
    sent: SentBits | None = None,
) -> dict[str, Any]:
    """What was measured. The bits (blocks, bits) go to `keep`, a batch at a time."""
    link.scheme.require_receiver()
    skip = recording.first if skip is None else skip
    ratios = likely_ratios(recording, link, oversampling)
    ratios = ratios[:1] + [r for r in ratios[1:] if r * link.grid.fft_size <= MAX_SAMPLES]
    source, reader, batches = _started(
        [Resampled(recording, link, r, skip) for r in ratios], link, gain
    )
    frame_bits = link.transmitter.blocks * link.scheme.bits
    statistics = FrameStatistics(reader, Alignment(sent, frame_bits) if sent else None)
    for batch in batches:
        statistics.add(batch)
        keep(np.concatenate(batch.bits))
    if not statistics.levels.any():
        raise _no_signal(recording, "only silence")

    figures: dict[str, Any] = {
        "symbols": statistics.frames * link.frame.symbols,
        "bits": statistics.frames * frame_bits,
    }
    figures |= {"oversampling": source.oversampling if source.step == 1 else source.ratio}
    figures |= statistics.figures(source.samples)
    figures["start_sample"] = skip + round(statistics.first * source.step)
    doubts = _doubts(figures)
    if isinstance(reader, AlignedReader):
        doubts += _aligned_doubts(reader, source, figures, bool(doubts))
    elif figures["expected_ber"] > _HOPELESS_BER:
        doubts.append("if the signal is strong, check the scheme, the carrier, and I against Q")
    spacing = link.grid.spacing_hz
    if recording.rate and not spacing:
        spacing = recording.rate / source.ratio / link.grid.fft_size
    tones = figures["frequency_offset_tones"]
    figures["frequency_offset_hz"] = tones * spacing if spacing and tones is not None else None
    figures |= {} if link.scheme.knows_ideal else {"evm_excludes_scheme": True}
    figures["assumptions"] = _assumptions(link)
    return figures | {"trusted": not doubts, "doubts": doubts}


def _assumptions(link: Link) -> dict[str, Any]:
    """What the receiver took the channel to be. None stands for what it did not need."""
    settings, frame = link.config.receiver, link.frame
    estimator = "lmmse" if frame.preamble and settings.estimator == "known" else settings.estimator
    delay = link.grid.guard if estimator == "lmmse" else None
    if delay is not None and frame.training and settings.assumed_delay_samples is not None:
        delay = settings.assumed_delay_samples
    doppler = (settings.assumed_doppler_hz or 0.0) if frame.overhead else None
    return {"estimator": estimator, "max_delay_samples": delay, "doppler_hz": doppler}


def _doubts(figures: dict[str, Any]) -> list[str]:
    doubts, counted = [], figures.get("ber", 0)
    if counted > _TRUSTED_BER:
        doubts.append(f"{counted:.2g} of the bits differ from those sent")
    if figures["expected_ber"] <= _TRUSTED_BER:
        if counted > 0.1:
            doubts.append("the signal is clean, so are they this recording's bits?")
        return doubts
    if doubts or figures.get("bits_compared") != figures["bits"]:
        doubts.append(
            f"an EVM of {figures['evm_db']:.1f} dB is too high for this scheme, and implies a BER "
            f"of {figures['expected_ber']:.1g} or more"
        )
    return doubts


def _aligned_doubts(
    reader: AlignedReader, source: Resampled, figures: dict[str, Any], doubted: bool
) -> list[str]:
    """Without a preamble, only the prefixes tell a signal from noise, and what may be wrong."""
    repetition, known = reader.prefixes.repetition(), figures.get("bits_compared", 0)
    figures["frequency_offset_tones"] = repetition.offset if repetition.detected else None
    matches = known and figures["ber"] < 0.5 - 2.5 / known**0.5
    if figures["expected_ber"] > _TRUSTED_BER and not (matches or reader.prefixes.shows_signal):
        raise _no_signal(source.recording, "nothing like this config's symbols")
    if (spare := source.samples % reader.frame_samples) > 2 * (source.step != 1) / min(
        source.step, 1
    ):
        unit = "frame" if reader.frame.length > 1 else "symbol"
        message = f"the last {spare} samples are no whole {unit} of {reader.frame_samples}"
        question = ": is --oversampling right?" if doubted else ""
        warnings.warn(f"{message}, and are left out{question}", SimWarning, stacklevel=2)
    if not doubted:
        return []
    causes = []
    if repetition.detected and repetition.start:
        causes.append(
            f"symbols seem to start at --skip {source.skip + round(repetition.start * source.step)}"
        )
    if repetition.detected and abs(repetition.offset) > max(0.01, 0.5 / repetition.score**0.5):
        causes.append(
            f"the carrier is off by {repetition.offset:.2f} of a tone, or whole tones more"
        )
    return [*causes, "only a link with [frame] preamble = true finds its own timing and carrier"]
