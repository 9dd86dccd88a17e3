"""Trying out a scheme from outside sncsim."""

from collections.abc import Iterator

import numpy as np

from sim.core.errors import InputError
from sim.core.random import Stream
from sim.core.tiles import energy, multiply, remap_tones
from sim.link.plugins.packaging import Trial
from sim.link.schemes.base import Scheme

_TILES = 4
_NOISE_SHARES = (0.03, 0.3, 3.0)  # of the power on a tone
_LEAST_POWER, _MOST_POWER = 1e-18, 1e18  # what single precision carries through a link


def try_out_scheme(scheme: Scheme) -> Trial:
    """Send fixed data. The receiver gets it without noise first, then with noise and fading."""
    stream, decided, soft = Stream("trial"), [], []
    data = scheme.payload.draw(stream, _TILES)
    sent = scheme.tx_values(data)
    power = float(energy(sent).mean(dtype=float)) / len(scheme.tones)
    if not _LEAST_POWER < power < _MOST_POWER:
        raise InputError(
            f"transmit gives a mean power of {power:.3g} on a tone: scale it to between "
            f"{_LEAST_POWER:g} and {_MOST_POWER:g}"
        )
    clean = remap_tones(sent, scheme.tx_tones, scheme.rx_tones)
    for share in (1e-6, *_NOISE_SHARES):
        received, known = clean.copy(), None
        if share in _NOISE_SHARES:
            gains = stream.gaussian(_TILES, len(scheme.rx_tones))
            received = stream.add_noise(multiply(clean, gains, False), share * power)
            known = remap_tones(gains, scheme.rx_tones, scheme.tones)
        observed = scheme.rx_values(received), known, share * power
        if scheme.receives:
            decided.append(scheme.payload.unpack(scheme.receive(*observed)))
        if scheme.gives_soft_bits:
            soft.append(scheme.soft_bits(*observed).swapaxes(1, 2).reshape(-1, scheme.bits))
    bits = scheme.payload.unpack(data)
    rows = np.array(decided + [each < 0 for each in soft], np.uint8).reshape(-1, *bits.shape)
    if scheme.has_own_ideal:  # it decides the EVM, and so is part of the identity
        sent = np.concatenate([sent, scheme.ideal(data)], axis=1)
    return Trial(sent, bits, rows, np.array(soft, np.float32))


def scheme_problems(trial: Trial) -> Iterator[str]:
    """Each problem that the trial shows, as the end of a warning."""
    if wrong := np.count_nonzero(trial.decided[:1] != trial.bits):
        yield (
            f"cannot decode its own noiseless output: {wrong} of {trial.bits.size} bits came "
            "back wrong. Unless it distorts on purpose, check that receive undoes transmit"
        )
    if len(trial.soft) and np.mean((trial.soft[0] < 0) != trial.bits) > 0.25:
        yield "gives soft bits of the wrong sign: a positive value must mean the bit 0"
