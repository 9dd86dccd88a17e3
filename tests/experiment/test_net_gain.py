import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc

import sim
from tests import configs, handset

LINEAR = {"type": "soft_limiter", "output_backoff_db": 20}
BER = {"esn0_db": "4:1:14", "baseline": "QPSK", "min_block_errors": 400, "skip_below_bler": 0.1}


def needed_db(bits, per_point):
    """The Es/N0 at which so many bits of BPSK or QPSK have any error in 1 block of 10."""
    return brentq(
        lambda db: (1 - erfc((10 ** (db / 10) / per_point) ** 0.5) / 2) ** bits - 0.9, 0, 20
    )


def test_net_gain_is_the_closed_forms_and_its_interval_covers_it():
    """Half of the tones at twice the density need the same SNR for each bit."""
    bpsk = {"name": "BPSK", "type": "ofdm", "modulation": "bpsk"}
    narrow = configs.QPSK | {"name": "narrow", "guard_tones": "1..10"}
    expected = needed_db(40, 2) - np.array([needed_db(20, 1), needed_db(20, 2) - 3.01])
    misses = 0
    for seed in range(10):
        results = configs.run(configs.QPSK, bpsk, narrow, amplifier=LINEAR, ber=BER, seed=seed)
        base, *rows = results.schemes
        found, spread = np.transpose(
            [(r["net_gain_db"], r["net_gain_uncertainty_db"]) for r in rows]
        )
        misses += np.sum(np.abs(found - expected) > spread)
        assert spread.max() < 0.25
    assert misses <= 4  # of 20 at 95%, more has a chance under 1%
    assert (base["net_gain_db"], base["target_bler"]) == (0, 0.1)
    assert "BPSK and narrow differs in size" in " ".join(repr(results).split())


def test_under_the_standard_it_is_the_gain_in_mpr_less_the_loss_in_snr():
    schemes = [
        {"name": "QPSK", "type": "dft_spread"},
        {"type": "ofdm"},
        {"name": "shaped", "type": "dft_spread", "shaping_taps": [-0.28, 1, -0.28]},
    ]
    sweep = {"key": "grid.resource_blocks", "values": ["0..1", "3, 6"]}
    results = sim.run(handset.config(*schemes, ber=BER, sweep=sweep), workers=1)
    for base, ofdm, shaped in (results.schemes[:3], results.schemes[3:]):
        assert ofdm["power_gain_db"] == pytest.approx(base["mpr_db"] - ofdm["mpr_db"])
        assert ofdm["power_gain_db"] < -0.5
        loss = ofdm["esn0_db_at_target"] - base["esn0_db_at_target"]
        # Es leaves out the 1% or less that is radiated beside the allocation.
        assert ofdm["net_gain_db"] == pytest.approx(ofdm["power_gain_db"] - loss, abs=0.05)
        assert ofdm["net_gain_uncertainty_db"] > 0.14
        assert shaped["net_gain_db"] is shaped["mpr_db"] is None  # it breaks the ripple


def test_a_baseline_needs_its_scheme_and_an_amplifier():
    with pytest.raises(sim.InputError, match=r"baseline = 'QPKS' is no scheme's name.*QPSK"):
        configs.run(configs.QPSK, configs.SNC, amplifier=LINEAR, ber=BER | {"baseline": "QPKS"})
    with pytest.raises(sim.InputError, match=r"add an \[amplifier\]"):
        configs.run(configs.QPSK, configs.SNC, ber=BER)
