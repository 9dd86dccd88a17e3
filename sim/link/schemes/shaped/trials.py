"""Trying a size on random data: pick a folding, learn its weights, and count what goes wrong."""

import numpy as np

from sim.core.random import Stream
from sim.core.simd import LANES
from sim.core.tiles import Tiles, energy
from sim.link.schemes.shaped.cancelling import STEPS
from sim.link.schemes.shaped.candidates import offsets, windows
from sim.link.schemes.shaped.folding import Folding, positions
from sim.link.schemes.shaped.levels import Levels
from sim.link.schemes.shaped.plans import Plan, Request, spell, unspell
from sim.link.schemes.shaped.waveform import Waveform

MAX_DISTORTED = 1e-3
MAX_ADDED_DB = 0.5

# After this many symbols, this many distorted ones put the share under 1e-3 at 99% confidence.
PROOFS = {5120: 0, 7168: 1, 10_240: 3, 16_384: 7, 24_576: 13, 32_768: 19}
_LOOKS = (32, 128, 512, 1280, 2560, *PROOFS)
_QUICK_SYMBOLS = 512
_SHORT = 30  # steps that tell a good folding from a bad one
_LEAK = 0.01
_SLOWEST = 4e-3  # seconds for a symbol, by the formula; it binds only on very wide masks


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


class Trials:
    """Every result depends on the request and the size alone. `seconds` comes from a formula."""

    def __init__(self, request: Request, quick: bool = False) -> None:
        self.request, self.quick, self.seconds = request, quick, 0.0

    def attempt(self, bits: int, symbols: int = 0, patient: bool = False) -> Plan | None:
        """A plan for this many bits, if one is found. More `symbols` than needed repeat some."""
        levels = Levels(bits, self.request.modulation)
        waveform = self._choose(levels, symbols or levels.count)
        if waveform is None:
            return None
        # Learning saves energy, but rescues few symbols.
        over = self._cancel(waveform, self._sample(waveform, 2**17), STEPS)[1] < 0
        if not patient and over.sum() > 2 + 0.02 * len(over):
            return None
        self._learn(waveform)
        return self.validate(waveform, patient)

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
        """The same data for every rival, so that they differ by little else than their merit."""
        tiles = self._tiles(waveform, samples)
        return waveform.plain(waveform.levels.payload.draw(Stream("shaped trial"), tiles))

    def _trouble(self, waveform: Waveform, samples: int) -> tuple[float, bool]:
        """A score that is lower for a better waveform, and whether it has any chance."""
        plain = self._sample(waveform, samples)
        sent, taken = self._cancel(waveform, plain, _SHORT)
        added = _decibels(energy(sent).sum(dtype=float) / energy(plain).sum(dtype=float))
        steps = np.where(taken < 0, 3 * _SHORT, taken).mean()
        # Of two that are alike, the wider has more diversity in fading.
        unused = 1 - len(waveform.folding.tones) / len(self.request.tones)
        wide = len(waveform.weights) > 300 or waveform.canceller.samples > 8192
        slow = (taken < 0).mean() > 0.8 and not wide  # with so many peaks, even good ones are
        hopeful = added < 3 * MAX_ADDED_DB and not slow
        return added / MAX_ADDED_DB + steps / 15 + 0.3 * unused, bool(hopeful)

    def _choose(self, levels: Levels, symbols: int) -> Waveform | None:
        """The best folding: many on a few symbols, then the best three on more."""
        request, field = self.request, []
        for tones in windows(request.tones, symbols, request.limit):
            count = int(np.clip(30_000 // (positions(tones)[-1] + 1), 3, 9 if self.quick else 21))
            hopes = 0
            for place, offset in enumerate(offsets(tones, symbols, count)):
                folding = Folding(tones, symbols, offset)
                waveform = Waveform(levels, folding, folding.roll_off(), request.limit)
                trouble, hopeful = self._trouble(waveform, 2**14)
                field += [(trouble, waveform)] * hopeful
                hopes += hopeful
                if not hopes and 2 * place >= count:
                    break
        best = [waveform for _, waveform in sorted(field, key=lambda pair: pair[0])[:3]]
        if len(best) < 2 or self.quick:
            return best[0] if best else None
        return min(best, key=lambda waveform: self._trouble(waveform, 2**17)[0])

    def _learn(self, waveform: Waveform) -> None:
        """Lower the added energy by gradient steps on the profile of weights.

        Turning a class's weights towards its cancelling signal saves energy at the price (the
        Lagrange multiplier) of keeping the class's data exact. That price is the data, plus the
        pressure of the peaks on it, which a small leak makes visible.
        """
        folding, stream = waveform.folding, Stream("shaped weights")
        index, knots, classes = np.arange(len(folding.tones)), folding.knots, folding.classes
        nearest = np.rint(np.interp(index, knots, np.arange(len(knots)))).astype(int)
        rounds = (8 if self.quick else 20) if len(index) > folding.count else 0
        for done in range(rounds):
            data = waveform.levels.payload.draw(stream, self._tiles(waveform, 2**16))
            values, plain = waveform.levels.map(data), waveform.plain(data)
            sent = self._cancel(waveform, plain, _SHORT, _LEAK)[0]
            pressure = (values - waveform.estimate(sent, None, 0, 0)[0]) / np.float32(_LEAK)
            prices = waveform.spreader.spread(values + pressure)
            slope = ((sent - plain) * prices).mean(axis=(0, 2, 3), dtype=float)
            weights, norms = folding.weights(waveform.profile)
            slope -= weights * np.bincount(classes, slope * weights)[classes]
            pull = np.bincount(nearest, slope * norms) / np.bincount(nearest)
            rate = 0.2 * min(1, 2 * (1 - done / rounds)) / max(np.abs(pull).max(), 2e-3)
            waveform.reshape(np.maximum(waveform.profile + rate * pull, 0.01))

    def validate(self, waveform: Waveform, patient: bool = False) -> Plan | None:
        """The plan, if fresh symbols show that it meets both limits. A bad one stops early.

        `patient` goes on to the last symbol, and then takes the measured share at its word.
        """
        profile = spell(waveform.profile)
        waveform.reshape(unspell(profile))
        levels, folding = waveform.levels, waveform.folding
        most = int(np.clip(2**26 // waveform.canceller.samples, 7168, _LOOKS[-1]))
        looks = [look for look in _LOOKS if look <= (_QUICK_SYMBOLS if self.quick else most)]
        stream, tally = Stream("shaped check", levels.payload.bits, folding.symbols), _Tally()
        began, slowest = self.seconds, max(_SLOWEST, 20 * waveform.canceller.step_seconds)
        for look in looks:
            hopeless = min(2 + 6e-4 * look, PROOFS.get(looks[-1], 0))
            allowed = 4 + 1.2e-3 * look if patient else hopeless
            while tally.symbols < look:
                tiles = min((look - tally.symbols) // LANES, max(2**14 // len(folding.tones), 1))
                if not self._send(waveform, levels.payload.draw(stream, tiles), tally, allowed):
                    return None
            added, error = tally.added()
            if added - 3 * error > MAX_ADDED_DB or self.seconds - began > slowest * look:
                return None
            share, last = tally.distorted / look, look == looks[-1]
            proven = tally.distorted <= PROOFS.get(look, -1)
            proven |= last and (self.quick or patient) and share <= MAX_DISTORTED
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

    def _send(self, waveform: Waveform, data: np.ndarray, tally: "_Tally", allowed: float) -> bool:
        """Count these symbols in. False if too many are distorted, or one so far as to err."""
        plain = waveform.plain(data)
        sent, taken = self._cancel(waveform, plain, STEPS)
        tally.distorted += int((taken < 0).sum())
        if tally.distorted > allowed:
            return False
        if (taken < 0).any():
            waveform.canceller.force(sent, plain, taken < 0, waveform.weights)
            if (waveform.levels.decide(waveform.estimate(sent, None, 0, 0)[0]) != data).any():
                return False
        tally.gains += ((energy(sent) - energy(plain)).ravel() / plain.shape[1]).tolist()
        return True


class _Tally:
    def __init__(self) -> None:
        self.distorted = 0
        self.gains: list[float] = []  # of each symbol, over the mean energy of the data

    @property
    def symbols(self) -> int:
        return len(self.gains)

    def added(self) -> tuple[float, float]:
        """The added energy and its standard error, in dB."""
        mean, error = 1 + float(np.mean(self.gains)), float(np.std(self.gains)) / self.symbols**0.5
        return _decibels(mean), _decibels(1 + error / mean)
