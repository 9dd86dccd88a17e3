"""NR's uplink against 3GPP's own figures, and the time that a map of the MPR takes."""

import tempfile
from pathlib import Path

import sim
from benchmarks.common import measured_command, table

_MODULATIONS = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM", "256qam": "256-QAM"}
_WAVEFORMS = [
    {"name": "DFT-spread π/2-BPSK", "type": "dft_spread", "modulation": "pi/2-bpsk"},
    *(
        {"name": f"{waveform} {name}", "type": kind, "modulation": modulation}
        for waveform, kind in (("DFT-spread", "dft_spread"), ("CP-OFDM", "ofdm"))
        for modulation, name in _MODULATIONS.items()
    ),
]
_POSITIONS = "edge", "outer", "inner"
_MAP = Path(__file__).parents[1] / "configs/mpr_map.toml"

# 3GPP TS 38.104, tables 8.2.1.2-1, 8.2.1.2-3, 8.2.2.2-1 and 8.2.2.2-2: the preset, the waveform,
# the MCS, the channel and its Doppler, the payload, and the SNR for 70% of the throughput with
# 2, 4 and 8 antennas.
_REQUIREMENTS = [
    ("NR-5-15", "ofdm", 2, "TDLB100", 400, 1352, (-2.3, -5.8, -8.7)),
    ("NR-5-15", "ofdm", 16, "TDLC300", 100, 9224, (10.1, 6.2, 3.0)),
    ("NR-5-15", "ofdm", 20, "TDLA30", 10, 12040, (12.3, 8.8, 5.6)),
    ("NR-20-15", "ofdm", 2, "TDLB100", 400, 5768, (-2.1, -5.5, -8.5)),
    ("NR-20-15", "ofdm", 16, "TDLC300", 100, 38936, (10.0, 6.2, 3.0)),
    ("NR-20-15", "ofdm", 20, "TDLA30", 10, 50184, (12.4, 8.6, 5.5)),
    ("NR-5-15", "dft_spread", 2, "TDLB100", 400, 1352, (-2.4, -5.7, -8.5)),
    ("NR-10-30", "dft_spread", 2, "TDLB100", 400, 1320, (-2.5, -5.7, -8.4)),
]


def mpr_table() -> None:
    """The highest MPR of each class among all 5,671 allocations of 20 MHz at 15 kHz."""
    rows = []
    for scheme in _WAVEFORMS:
        cells = sim.run(_MAP, settings={"scheme": [scheme]}).tables["mpr_map"]
        rows.append([scheme["name"]])
        for position in _POSITIONS:
            own = [cell for cell in cells if cell["allocation"] == position]
            top = max(own, key=lambda cell: 99 if cell["mpr_db"] is None else cell["mpr_db"])
            rows[-1].append(
                f"{top['mpr_db']} of {top['allowed_mpr_db']:g} "
                f"({top['limited_by']}, {top['length']} from {top['start']})"
            )
    table("MPR in dB, against the allowance", ["Waveform", *_POSITIONS], rows)


def mpr_map_time() -> None:
    """The whole command with its figures, into an empty folder."""
    rows = []
    cases = {"The amplifier alone": (), "With an image": ("--set", "iq_imbalance.phase_deg=4.5")}
    for name, options in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            _, seconds, megabytes = measured_command(folder, "run", _MAP, "--out", "map", *options)
            count = len(sim.load(Path(folder) / "map").tables["mpr_map"])
        rows.append([name, count, f"{seconds:.0f}", f"{megabytes:.0f}"])
    table("A map of the MPR", ["Transmitter", "Allocations", "Seconds", "MB"], rows)


def pusch() -> None:
    """The SNR at which 30% of first transmissions fail, under that which the standard requires."""
    rows = []
    for preset, kind, mcs, profile, doppler, payload, required in _REQUIREMENTS:
        rows.append([preset, kind, mcs, f"{profile}, {doppler} Hz"])
        for antennas, snr_db in zip((2, 4, 8), required, strict=True):
            config = {
                "grid": {"preset": preset},
                "scheme": [{"type": kind, "mcs": mcs}],
                "frame": {"symbols": 12, "training_at": [2, 11]},
                "channel": {"type": "tdl", "profile": profile, "doppler_hz": doppler},
                "receiver": {"estimator": "lmmse", "antennas": antennas},
                "ber": {
                    "esn0_db": [round(snr_db + step / 2, 1) for step in range(-9, 2)],
                    "target_bler": 0.3,
                    "skip_below_bler": 0.3,
                    "min_block_errors": 200,
                },
            }
            (found,) = sim.run(config).schemes
            assert found["fec_bits"] == payload
            under = snr_db - found["esn0_db_at_target"]
            rows[-1].append(f"{under:.2f} ± {found['uncertainty_db']:.2f}")
    headings = ["Preset", "Waveform", "MCS", "Channel", "2 antennas", "4", "8"]
    table("The SNR for 30% BLER, in dB under the requirement", headings, rows)
