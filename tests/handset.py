"""An NR handset and 3GPP's test receiver in plain NumPy, written from the standard's text."""

from pathlib import Path

import numpy as np

import sim

CURVE = np.loadtxt(
    Path(sim.__file__).parent / "link/amplifiers/r4_163314.csv", delimiter=",", skiprows=1
)
AMPLIFIER = {"type": "published", "model": "R4-163314"}
# 5 MHz at 30 kHz, with a window of a quarter of the prefix, four times oversampled.
GRID = {"preset": "NR-5-30", "window": 4}
BLOCKS, SIZE, PREFIX, WINDOW, RATE = 11, 1024, 72, 16, 30.72e6
LOSS_DB = 4  # from the amplifier to the antenna, as in 3GPP's studies
MASK = [(0, 1, -13, 0.05), (1, 5, -10, 1), (5, 6, -13, 1), (6, 10, -25, 1)]


def config(*schemes, blocks="0..3", limits=None, **sections):
    return {
        "grid": GRID | {"resource_blocks": blocks},
        "scheme": list(schemes),
        "amplifier": AMPLIFIER,
        "limits": {"standard": "NR-UE"} | (limits or {}),
        "spectrum": {"symbols": 1000},
    } | sections


def tones_of(blocks):
    return (12 * np.array(blocks)[:, None] + np.arange(12) - 6 * BLOCKS).ravel()


def points(rng, modulation, shape):
    if modulation == "pi/2-bpsk":
        return rng.choice([-1, 1], shape) * 1j ** (np.arange(shape[1]) % 2) * (1 + 1j) / 2**0.5
    side = {"qpsk": 2, "16qam": 4, "256qam": 16}[modulation]
    levels = np.arange(1 - side, side, 2) / np.sqrt(2 * (side**2 - 1) / 3)
    return rng.choice(levels, shape) + 1j * rng.choice(levels, shape)


def amplified(values, tones, input_backoff_db):
    """The stream in √mW at the amplifier's output."""
    spectrum = np.zeros((len(values), SIZE), complex)
    spectrum[:, tones] = values
    periods = np.fft.ifft(spectrum)
    symbols = np.c_[periods[:, -PREFIX:], periods]
    ramp = np.sin(np.pi / 2 * (np.arange(WINDOW) + 0.5) / WINDOW) ** 2
    symbols[:, :WINDOW] = symbols[:, :WINDOW] * ramp + np.roll(periods, 1, 0)[:, :WINDOW] * (
        1 - ramp
    )
    x = symbols.ravel()
    mean_dbm = CURVE[CURVE[:, 1].argmax(), 0] - input_backoff_db
    level = mean_dbm + 10 * np.log10(np.abs(x) ** 2 / np.mean(np.abs(x) ** 2) + 1e-30)
    output = np.interp(level, *CURVE.T[:2]) + np.minimum(level - CURVE[0, 0], 0)
    phase = np.radians(np.interp(level, CURVE[:, 0], CURVE[:, 2]))
    return 10 ** (output / 20) * np.exp(1j * (np.angle(x) + phase))


def measured(scheme, blocks, input_backoff_db, symbols=500):
    """The figures of a run's summary, by their keys there."""
    tones, modulation = tones_of(blocks), scheme.get("modulation", "qpsk")
    data = points(np.random.default_rng(0), modulation, (symbols, len(tones)))
    spread = scheme["type"] == "dft_spread"
    plain = np.fft.fft(data, norm="ortho") if spread else data
    side = scheme.get("shaping_taps", [0])[0]
    shaping = 1 + 2 * side * np.cos(2 * np.pi * np.arange(len(tones)) / len(tones))
    y = amplified(plain * shaping, tones, input_backoff_db) * 10 ** (-LOSS_DB / 20)
    antenna_dbm = 10 * np.log10(np.mean(np.abs(y) ** 2))

    lines = np.abs(np.fft.fft(y) / len(y)) ** 2
    mhz = np.fft.fftfreq(len(y), 1e6 / RATE)

    def dbm(centre, width):
        return 10 * np.log10(lines[np.abs(mhz - centre) <= width / 2].sum())

    mask = min(
        limit - dbm(sign * (2.5 + offset), width)
        for low, high, limit, width in MASK
        for offset in np.linspace(low + width / 2, high - width / 2, 12)
        for sign in (-1, 1)
    )
    received = np.fft.fft(y.reshape(symbols, -1)[:, PREFIX:])
    gains = (received[:, tones] * plain.conj()).sum(0) / (np.abs(plain) ** 2).sum(0)
    equalised = received[:, tones] / gains
    errors = (np.fft.ifft(equalised, norm="ortho") if spread else equalised) - data
    powers = (np.abs(received[:, tones_of(range(BLOCKS))]) ** 2).mean(0).reshape(-1, 12).sum(1)
    levels = 10 * np.log10(powers / powers[blocks].mean())
    outside = [b for b in range(BLOCKS) if not blocks[0] <= b <= blocks[-1]]
    return {
        "mpr_db": 23 - antenna_dbm,
        "aclr_db": dbm(0, 4.515) - max(dbm(-5, 4.515), dbm(5, 4.515)),
        "evm_db": 10 * np.log10(np.mean(np.abs(errors) ** 2)),
        "equaliser_ripple_db": np.ptp(20 * np.log10(np.abs(gains))),
        "emission_mask_margin_db": mask,
        "in_band_margin_db": min(
            in_band_limit(b, blocks, modulation, antenna_dbm) - levels[b] for b in outside
        ),
    }


def in_band_limit(block, blocks, modulation, antenna_dbm, total=BLOCKS):
    evm = {"pi/2-bpsk": 0.3, "qpsk": 0.175, "16qam": 0.125, "256qam": 0.035}[modulation]
    length, distance = len(blocks), min(abs(block - each) for each in blocks)
    terms = [
        max(
            -25 - 10 * np.log10(total / length),
            20 * np.log10(evm) - 3 - 5 * (distance - 1) / length,
            -57 + 10 * np.log10(2) - (antenna_dbm - 10 * np.log10(length)),
        )
    ]
    if total - 1 - block in blocks:
        terms.append(-28)
    if abs(block - (total - 1) / 2) < 1:
        terms.append(-28 + 10 * np.log10(length))
    return max(10 * np.log10(sum(10 ** (term / 10) for term in terms)), -30)
