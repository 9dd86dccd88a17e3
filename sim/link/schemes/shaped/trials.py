"""Monte Carlo trials of one size: choose a folding, optimise its weights, and validate it.

Validation is a sequential test. The costs and the rules that stop early are our own heuristics.
"""

import numpy as np

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy
from sim.link.schemes.shaped.cancelling import STEPS
from sim.link.schemes.shaped.candidates import offsets, windows
from sim.link.schemes.shaped.folding import Folding, positions
from sim.link.schemes.shaped.levels import Levels
from sim.link.schemes.shaped.plans import Plan, Request, decode_profile, encode_profile
from sim.link.schemes.shaped.waveform import Waveform

MAX_DISTORTED = 1e-3
MAX_ADDED_DB = 0.5

# After this many symbols, this many distorted ones put the share under 1e-3 at 99% confidence.
PROOFS = {5120: 0, 7168: 1, 10_240: 3, 16_384: 7, 24_576: 13, 32_768: 19}
_CHECKPOINTS = (32, 128, 512, 1280, 2560, *PROOFS)
_QUICK_SYMBOLS = 512  # at which a quick trial ends
_SCREENING_STEPS = 30  # steps that tell a good folding from a bad one
_LEAK = 0.01  # small enough that the data move in proportion to it
_MAX_SYMBOL_SECONDS = 4e-3  # by the cost formula; it binds only on very wide masks
# Envelope samples to spend on screening a folding, on a gradient step, and on a close comparison.
_SCREENING_SAMPLES, _GRADIENT_SAMPLES, _COMPARISON_SAMPLES = 2**14, 2**16, 2**17


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


class Trials:
    """Runs trials whose results depend on the request and the size alone.

    `seconds` sums their cost by a formula, never by the clock.
    """

    def __init__(self, request: Request, quick: bool = False) -> None:
        self.request, self.quick, self.seconds = request, quick, 0.0

    def attempt(self, bits: int, symbols: int = 0, exhaustive: bool = False) -> Plan | None:
        """A plan for this many bits, if one is found. More `symbols` than needed repeat some."""
        levels = Levels(bits, self.request.modulation)
        waveform = self._choose(levels, symbols or levels.count)
        if waveform is None:
            return None
        # Better weights save energy, but bring few more symbols under the limit.
        over = self._cancel(waveform, self._sample(waveform, _COMPARISON_SAMPLES), STEPS)[1] < 0
        if not exhaustive and over.sum() > 2 + 0.02 * len(over):
            return None
        self._optimise_weights(waveform)
        return self.validate(waveform, exhaustive)

    def _cancel(
        self, waveform: Waveform, plain: Tiles, steps: int, leak: float = 0.0
    ) -> tuple[Tiles, np.ndarray]:
        sent, taken = waveform.canceller.cancel(plain, waveform.weights, steps, leak)
        work = np.where(taken < 0, steps, taken + 1).sum()
        self.seconds += 4e-4 + waveform.canceller.step_seconds * work
        return sent, taken

    def _tiles(self, waveform: Waveform, samples: int) -> int:
        return int(np.clip(samples // waveform.canceller.samples // LANES, 1, 32))

    def _sample(self, waveform: Waveform, samples: int) -> Tiles:
        """Symbols of the same data for every candidate (common random numbers), to compare them."""
        tiles = self._tiles(waveform, samples)
        return waveform.plain(waveform.levels.payload.draw(Stream("shaped trial"), tiles))

    def _screen(self, waveform: Waveform, samples: int) -> tuple[float, bool]:
        """Return a cost that is lower for a better waveform, and whether it may pass at all."""
        plain = self._sample(waveform, samples)
        sent, taken = self._cancel(waveform, plain, _SCREENING_STEPS)
        added = _decibels(energy(sent).sum(dtype=float) / energy(plain).sum(dtype=float))
        steps = np.where(taken < 0, 3 * _SCREENING_STEPS, taken).mean()
        # Of two that are alike, the wider has more diversity in fading.
        unused = 1 - len(waveform.folding.tones) / len(self.request.tones)
        wide = len(waveform.weights) > 300 or waveform.canceller.samples > 8192
        # A wide waveform has so many peaks that even a good one converges slowly.
        slow = (taken < 0).mean() > 0.8 and not wide
        viable = added < 3 * MAX_ADDED_DB and not slow
        return added / MAX_ADDED_DB + steps / 15 + 0.3 * unused, bool(viable)

    def _choose(self, levels: Levels, symbols: int) -> Waveform | None:
        """Screen many foldings on a few symbols, then compare the best three on more."""
        request, candidates = self.request, []
        for tones in windows(request.tones, symbols, request.limit):
            count = int(np.clip(30_000 // (positions(tones)[-1] + 1), 3, 9 if self.quick else 21))
            viable_count = 0
            for place, offset in enumerate(offsets(tones, symbols, count)):
                folding = Folding(tones, symbols, offset)
                waveform = Waveform(levels, folding, folding.roll_off(), request.limit)
                cost, viable = self._screen(waveform, _SCREENING_SAMPLES)
                if viable:
                    candidates.append((cost, waveform))
                    viable_count += 1
                if not viable_count and 2 * place >= count:
                    break
        best = [waveform for _, waveform in sorted(candidates, key=lambda pair: pair[0])[:3]]
        if len(best) < 2 or self.quick:
            return best[0] if best else None
        return min(best, key=lambda waveform: self._screen(waveform, _COMPARISON_SAMPLES)[0])

    def _optimise_weights(self, waveform: Waveform) -> None:
        """Lower the added energy by projected gradient steps on the profile of weights.

        The gradient is each class's cancelling signal times the Lagrange multiplier of keeping that
        class's data exact. The multiplier is the data plus a term from the peaks. A small leak
        measures that term, as it lets the peaks move the data.
        """
        folding, stream = waveform.folding, Stream("shaped weights")
        index, knots, classes = np.arange(len(folding.tones)), folding.knots, folding.classes
        nearest = np.rint(np.interp(index, knots, np.arange(len(knots)))).astype(int)
        rounds = (8 if self.quick else 20) if len(index) > folding.count else 0
        for done in range(rounds):
            data = waveform.levels.payload.draw(stream, self._tiles(waveform, _GRADIENT_SAMPLES))
            values, plain = waveform.levels.map(data), waveform.plain(data)
            sent = self._cancel(waveform, plain, _SCREENING_STEPS, _LEAK)[0]
            peak_term = (values - waveform.estimate(sent, None, 0, 0)[0]) / np.float32(_LEAK)
            multipliers = waveform.spreader.spread(values + peak_term)
            gradient = ((sent - plain) * multipliers).mean(axis=(0, 2, 3), dtype=float)
            weights, norms = folding.weights(waveform.profile)
            gradient -= weights * np.bincount(classes, gradient * weights)[classes]
            knot_gradient = np.bincount(nearest, gradient * norms) / np.bincount(nearest)
            rate = 0.2 * min(1, 2 * (1 - done / rounds)) / max(np.abs(knot_gradient).max(), 2e-3)
            waveform.reshape(np.maximum(waveform.profile + rate * knot_gradient, 0.01))

    def validate(self, waveform: Waveform, exhaustive: bool = False) -> Plan | None:
        """Return the plan if new symbols meet the limits on distortion and on added energy.

        A bad waveform is rejected early. With `exhaustive` the test goes on to the last symbol, and
        accepts the measured share of distorted symbols without a confidence margin.
        """
        profile = encode_profile(waveform.profile)
        waveform.reshape(decode_profile(profile))
        levels, folding = waveform.levels, waveform.folding
        most = int(np.clip(2**26 // waveform.canceller.samples, 7168, _CHECKPOINTS[-1]))
        checkpoints = [n for n in _CHECKPOINTS if n <= (_QUICK_SYMBOLS if self.quick else most)]
        stream = Stream("shaped check", levels.payload.bits, folding.symbols)
        counts, began = _TrialCounts(), self.seconds
        slowest = max(_MAX_SYMBOL_SECONDS, 20 * waveform.canceller.step_seconds)
        for checkpoint in checkpoints:
            reject_above = min(2 + 6e-4 * checkpoint, PROOFS.get(checkpoints[-1], 0))
            allowed = 4 + 1.2e-3 * checkpoint if exhaustive else reject_above
            while counts.symbols < checkpoint:
                tiles = min(
                    (checkpoint - counts.symbols) // LANES, max(2**14 // len(folding.tones), 1)
                )
                if not self._send(waveform, levels.payload.draw(stream, tiles), counts, allowed):
                    return None
            added, error = counts.added()
            if added - 3 * error > MAX_ADDED_DB or self.seconds - began > slowest * checkpoint:
                return None
            share, last = counts.distorted / checkpoint, checkpoint == checkpoints[-1]
            proven = counts.distorted <= PROOFS.get(checkpoint, -1)
            proven |= last and (self.quick or exhaustive) and share <= MAX_DISTORTED
            if proven and added + 4 * error * (not self.quick) <= MAX_ADDED_DB:
                return Plan(
                    bits=levels.payload.bits,
                    symbols=folding.symbols,
                    first_tone=int(folding.tones[0]),
                    last_tone=int(folding.tones[-1]),
                    offset=folding.offset,
                    profile=profile,
                    added_energy_db=round(added, 4) + 0.0,
                    distorted_share=round(share, 6),
                )
        return None

    def _send(
        self, waveform: Waveform, data: np.ndarray, counts: "_TrialCounts", allowed: float
    ) -> bool:
        """Add these symbols to `counts`. False if too many are distorted, or one is in error."""
        plain = waveform.plain(data)
        sent, taken = self._cancel(waveform, plain, STEPS)
        counts.distorted += int((taken < 0).sum())
        if counts.distorted > allowed:
            return False
        if (taken < 0).any():
            waveform.canceller.force(sent, plain, taken < 0, waveform.weights)
            if (waveform.levels.decide(waveform.estimate(sent, None, 0, 0)[0]) != data).any():
                return False
        counts.added_energies += ((energy(sent) - energy(plain)).ravel() / plain.shape[1]).tolist()
        return True


class _TrialCounts:
    def __init__(self) -> None:
        self.distorted = 0
        self.added_energies: list[float] = []  # of each symbol, relative to the data's mean energy

    @property
    def symbols(self) -> int:
        return len(self.added_energies)

    def added(self) -> tuple[float, float]:
        """The added energy and its standard error, in dB."""
        mean = 1 + float(np.mean(self.added_energies))
        error = float(np.std(self.added_energies)) / self.symbols**0.5
        return _decibels(mean), _decibels(1 + error / mean)
