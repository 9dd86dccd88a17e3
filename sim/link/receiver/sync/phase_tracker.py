"""Following the common phase and the sample clock through a frame, with no pilots.

A late sample clock turns each tone in proportion to its index. So a symbol has two angles: its
phase, and its tilt in radians per tone. A Kalman filter follows each with its rate, from the
scheme's own decisions, and then smooths them backwards over the frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.link.frame_timing import LinkParts
from sim.link.receiver.sync.codeword_search import CodewordSearch
from sim.link.receiver.sync.decisions import Reliability, decided_values, phase_error
from sim.link.receiver.sync.frames import phasors, powers

CLOCK_SPREAD = 60e-6
"""The standard deviation of the clock offsets that the receiver expects."""
_WANDER = 0.015, 0.001  # of an oscillator's phase and its rate, in radians a symbol
_STEP = np.array([[1.0, 1.0], [0.0, 1.0]])

Fetch = Callable[[int, NDArray, NDArray], NDArray]
"""One data symbol (frames, antennas, tones), turned back by a phase at tone 0 and a tilt."""


class Tracked(NamedTuple):
    values: NDArray
    """(frames, antennas, symbols, tones), turned back to where the gains hold."""
    variance: NDArray
    """Of each symbol's phase."""
    turn: NDArray
    """Of tone 0 over the frame, in radians a symbol."""
    drift: NDArray
    """The same for the tilt."""


def tone_arms(strength: NDArray, tones: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For SNRs (frames, tones): the tone about which phase and tilt are independent, each tone's
    distance from it, and the Fisher information (frames, 2) of one known symbol on the two."""
    strength = strength + np.float64(1e-12)
    centre = strength @ tones / strength.sum(axis=1)
    arms = tones - centre[:, None]
    sums = strength.sum(axis=1), (strength * arms**2).sum(axis=1) + 1e-12
    return centre, arms, 2 * np.stack(sums, axis=1)


def turned(values: NDArray, tones: NDArray, phase: NDArray, tilt: NDArray) -> NDArray:
    """Values (frames, antennas, ..., tones), turned back by angles (frames, ...)."""
    return values * phasors(-phase[..., None] - tilt[..., None] * tones)[:, None]


class Tracker:
    """`carrier` and `clock` say whether to expect such an offset. A needless search can slip."""

    def __init__(self, link: LinkParts, carrier: bool = True, clock: bool = True) -> None:
        self.link, self.reliability = link, Reliability(link.scheme.inner_scheme)
        self.power, self.carrier = link.scheme.energy / len(link.scheme.tones), carrier
        # Paths that fade move the mean delay, which tilts the tones as a clock does.
        spread = CLOCK_SPREAD * (1 if clock or link.channel.varies else 1e-3)
        tilt = spread * 2 * np.pi * link.grid.length / link.grid.fft_size
        turn = 0.3 if carrier else tilt * np.abs(link.scheme.tones).max() + 1e-6
        fading = 2 * max(1 - float(link.channel.correlation(np.array([link.air.length]))[0]), 0)
        self.rate_doubt = np.array([turn**2 + fading, tilt**2])
        self.wander = np.zeros((2, 2, 2))
        self.wander[0] = np.diag(np.square(_WANDER) * carrier + fading * np.array([1, 0.1]))
        self.wander[1] = np.diag([1e-4, 1e-6]) * tilt**2

    def __call__(self, fetch: Fetch, gains: NDArray, noise: NDArray, drift: NDArray) -> Tracked:
        """`gains` (frames, antennas, tones) hold at the middle of the symbols that gave them."""
        return _Pass(self, gains, noise, drift).run(fetch)

    def on_tones(self, values: NDArray, gains: NDArray, noise: NDArray | float) -> Tracked:
        """The same for values (frames, antennas, symbols, tones), whose FFT windows stay put."""

        def fetch(symbol: int, phase: NDArray, tilt: NDArray) -> NDArray:
            return turned(values[:, :, symbol], self.link.scheme.tones, phase, tilt)

        return self(fetch, gains, np.full(gains[:, 0].shape, noise, "f4"), np.zeros(len(gains)))


class _Pass:
    """One batch of frames. Angles are (frames, 2), for phase and tilt; a state adds their rates."""

    def __init__(self, tracker: Tracker, gains: NDArray, noise: NDArray, drift: NDArray) -> None:
        self.tracker, self.link, self.scheme = tracker, tracker.link, tracker.link.scheme
        strength = powers(gains).sum(axis=1) / noise + np.float32(1e-20)
        self.gains = np.sqrt(strength)[:, None]
        self.weights = (gains.conj() / (noise[:, None] * self.gains))[:, :, None]
        self.centre, self.arms, self.information = tone_arms(
            strength * tracker.power, self.scheme.tones
        )
        self.shown, self.excess = tracker.reliability(strength.mean(axis=1) * tracker.power)
        known = self.link.overhead
        self.ages = np.arange(self.link.symbols) + (known + 1) / 2
        self.first = np.zeros((len(gains), 2, 2))
        self.first[:, 0, 1], self.first[:, 1, 1] = drift * self.centre, drift
        self.doubt = np.zeros((len(gains), 2, 2, 2))
        self.doubt[..., 0, 0] = 1 / (self.information * known)
        leverage = known * (known**2 - 1) / 12
        self.doubt[..., 1, 1] = 1 / (self.information * leverage + 1 / tracker.rate_doubt)

    def run(self, fetch: Fetch) -> Tracked:
        link, fetched, used = self.link, [], []
        if self.tracker.carrier and not link.preamble:
            self._find_rate(fetch)

        def measure(symbol: int, angles: NDArray) -> NDArray:
            fetched.append(fetch(symbol, *self._at_zero(angles)))
            used.append(angles)
            values = self._combined(fetched[-1][:, :, None])
            return self._errors(
                values, decided_values(self.scheme.inner_scheme, values, self.gains)
            )[:, 0]

        angles, variance = self._follow(measure, self.shown, self.excess)
        values = self._turned(np.stack(fetched, axis=2), angles - np.stack(used, axis=1))
        weak = (variance[:, -1] > 0.12**2) | (self.shown < 0.2)  # or it may have slipped
        if self.scheme.fec is not None and weak.any():
            better, less = self._with_fec(self._combined(values), angles, variance, weak)
            better = np.where(weak[:, None, None], better, angles)
            values, angles = self._turned(values, better - angles), better
            variance = np.where(weak[:, None], less, variance)
        rates = (x @ self.ages / (self.ages @ self.ages) for x in self._at_zero(angles))
        return Tracked(values, variance, *rates)

    def _at_zero(self, angles: NDArray) -> tuple[NDArray, NDArray]:
        return (angles[..., 0].T - angles[..., 1].T * self.centre).T, angles[..., 1]

    def _turned(self, values: NDArray, angles: NDArray) -> NDArray:
        return turned(values, self.scheme.tones, *self._at_zero(angles))

    def _combined(self, values: NDArray) -> NDArray:
        """All antennas as one, whose gains are `self.gains` and whose noise has unit power."""
        return (values * self.weights).sum(axis=1)

    def _errors(self, values: NDArray, sent: NDArray) -> NDArray:
        matched, energies = values * self.gains * sent.conj(), self.information[:, None] / 2
        tilt = (matched.imag * self.arms[:, None]).sum(axis=2) / energies[..., 1]
        return np.stack([phase_error(matched.sum(axis=2), energies[..., 0]), tilt], axis=2)

    def _find_rate(self, fetch: Fetch) -> None:
        """One training symbol tells no rate, so try several on the first data symbol."""
        still, trials = np.zeros(len(self.first)), np.arange(-7, 8) * 0.1
        values = self._combined(fetch(0, still, still)[:, :, None]) * phasors(-trials)[:, None]
        sent = decided_values(self.scheme.inner_scheme, values, self.gains)
        misfit = powers(values - self.gains * sent).sum(axis=2)
        scale = np.maximum(misfit.min(axis=1) / values.shape[2], 1)  # the noise may be understated
        misfit = misfit * (self.shown / self.excess / scale)[:, None]
        doubt = self.tracker.rate_doubt[0]
        self.first[:, 0, 1] = trials[np.argmin(misfit + trials**2 / (2 * doubt), axis=1)]

    def _follow(
        self, measure: Callable[[int, NDArray], NDArray], shown: NDArray, excess: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The smoothed angles (frames, symbols, 2), and the variance of the phase."""
        noise, wander = (excess / shown**2)[:, None] / self.information, self.tracker.wander
        lead = np.array([[1, (self.link.overhead - 1) / 2], [0, 1]])
        state, doubt = self.first @ lead.T, lead @ self.doubt @ lead.T
        states, doubts = [], []
        for symbol in range(self.link.symbols):
            state, doubt = state @ _STEP.T, _STEP @ doubt @ _STEP.T + wander
            error = measure(symbol, state[..., 0]) / shown[:, None]
            gain = doubt[..., 0] / (doubt[..., 0, 0] + noise)[..., None]
            state = state + gain * error[..., None]
            doubt = doubt - gain[..., None] * doubt[..., :1, :]
            states.append(state)
            doubts.append(doubt)
        for i in reversed(range(len(states) - 1)):  # Rauch, Tung and Striebel
            ahead = _STEP @ doubts[i] @ _STEP.T + wander
            back = np.linalg.solve(ahead, _STEP @ doubts[i]).swapaxes(-1, -2)
            states[i] = (
                states[i]
                + np.matmul(back, (states[i + 1] - states[i] @ _STEP.T)[..., None])[..., 0]
            )
            doubts[i] = doubts[i] + back @ (doubts[i + 1] - ahead) @ back.swapaxes(-1, -2)
        return np.stack(states, axis=1)[..., 0], np.stack(doubts, axis=1)[:, :, 0, 0, 0].clip(0)

    def _with_fec(
        self, values: NDArray, angles: NDArray, variance: NDArray, weak: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The angles and their variance, from following the codeword that fits best."""
        search = CodewordSearch(self.scheme, values, self.gains, self.arms)
        search.near(weak, variance)
        for frame in np.flatnonzero(search.match < 0.9).tolist():  # the right codeword comes to 1
            line = self.ages[:, None] * self.first[frame, :, 1] - angles[frame]
            search.along_lines(frame, line, self.ages, self.doubt[frame, :, 1, 1] ** 0.5)
        errors = self._errors(search.turned(np.arange(len(values)), search.paths), search.sent)
        seen, sure = angles + search.paths + errors, np.ones(len(values))
        return self._follow(lambda symbol, guess: seen[:, symbol] - guess, sure, sure)
