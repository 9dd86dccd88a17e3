import numpy as np
import pytest

import sim
from sim.core.random import Stream
from sim.core.tiles import to_rows
from sim.experiment.case import parse_case
from sim.fec import Ldpc
from tests import configs

SLOT = {"grid": {"preset": "NR-5-15"}, "frame": {"symbols": 12}}


def scheme(sections=SLOT, **keys):
    return configs.link({"type": "ofdm"} | keys, **sections).scheme


@pytest.mark.parametrize(
    ("keys", "payload", "point_bits"),
    [
        ({"mcs": 2}, 1352, 2),  # these four are reference channels of TS 38.104
        ({"mcs": 16}, 9224, 4),
        ({"mcs": 20}, 12040, 6),
        ({"mcs": 19, "type": "dft_spread"}, 12040, 6),  # its table lacks CP-OFDM's row 17
        ({"mcs": 1, "mcs_table": "qam256"}, 1352, 2),
        ({"mcs": 10, "mcs_table": 2}, 9224, 4),
        ({"mcs": 8, "mcs_table": "5.1.3.1-3"}, 1352, 2),
        ({"mcs": 0, "type": "dft_spread"}, 848, 2),
        ({"mcs": 0, "type": "dft_spread", "modulation": "pi/2-bpsk"}, 848, 1),
        ({"mcs": 2, "type": "slm"}, 1352, 2),
        ({"mcs": 2, "guard_tones": "0..5"}, 1352, 2),
    ],
)
def test_mcs_sets_the_payload_and_the_modulation(keys, payload, point_bits):
    found = scheme(**keys)
    assert (found.bits, found.point_bits, found.symbols) == (payload, point_bits, 12)


@pytest.mark.parametrize(("mcs", "order", "rate"), [(5, 2, 379), (16, 4, 658), (20, 6, 567)])
def test_each_coded_bit_has_the_reliability_that_the_standard_gives_it(mcs, order, rate):
    """Without the scrambler, the points are those of TS 38.211, 5.1, with each bit inverted."""
    found = scheme(mcs=mcs)
    found.scrambler = np.zeros_like(found.scrambler)
    data = found.payload.draw(Stream(1), 1)
    points = to_rows(found.transmit(data))[::8].ravel()
    code = Ldpc(found.bits, 3600 * order, crc=True, target_rate=rate / 1024, modulation_order=order)
    signs = 1.0 - 2 * code.encode(found.payload.unpack(data)[0]).reshape(-1, order // 2, 2)
    level = np.zeros((3600, 2))
    for place in reversed(range(order // 2)):
        level = -signs[:, place] * (2 ** (order // 2 - 1 - place) - level)
    expected = level @ [1, 1j] / np.sqrt(2 * (2**order - 1) / 3)
    np.testing.assert_allclose(points, expected, atol=1e-6)


def test_ofdm_is_another_name_for_uncoded():
    ber = configs.points(2, 200)
    first, second = (configs.run({"type": kind}, ber=ber) for kind in ("OFDM", "uncoded"))
    assert first.schemes[0]["name"] == "ofdm"
    assert first.ber[0]["bit_errors"] == second.ber[0]["bit_errors"] > 0


def test_a_stored_config_gives_the_same_transport_block_and_a_sweep_changes_it():
    tables = configs.config(
        {"type": "ofdm", "mcs": 16, "fec": {"type": "ldpc", "iterations": 7}}, **SLOT
    )
    again = parse_case(parse_case(tables).as_config()).link.scheme.fec
    assert (again.k, again.base_graph, again.iterations, again.crc) == (9224, 1, 7, True)
    sweep = {"sweep": {"key": "scheme.mcs", "values": [2, 20]}, "ber": configs.points(30, 96)}
    rows = sim.run(tables | sweep, workers=1).schemes
    assert [(row["fec_bits"], row["code_blocks"]) for row in rows] == [(1352, 1), (12040, 2)]


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"mcs": 29}, "mcs = 29: use 0 to 28"),
        ({"mcs": 28, "type": "dft_spread"}, "use 0 to 27"),
        ({"mcs": 16, "modulation": "qpsk"}, "this MCS means 16qam.*remove modulation"),
        ({"mcs": 2, "type": "dft_spread", "modulation": "pi/2-bpsk"}, "only mcs 0 or 1"),
        ({"mcs": 2, "fec": {"type": "polar"}}, "remove fec"),
        ({"mcs": 2, "fec": {"type": "ldpc", "rate": 0.5}}, "remove fec"),
        ({"mcs_table": "qam256"}, "needs mcs"),
        ({"mcs": 2, "mcs_table": "qam1024"}, "mcs_table"),
        ({"mcs": 28, "guard_tones": "0..50"}, "no LDPC code.*change mcs"),
        ({"mcs": 2, "sections": SLOT | {"frame": {"symbols": 24}}}, "at most 14 symbols"),
        ({"fec": {"type": "ldpc", "target_rate": 0.5}}, "needs bits"),
    ],
)
def test_a_wrong_mcs_is_refused(keys, fix):
    with pytest.raises(sim.InputError, match=fix):
        scheme(**keys)


def test_a_transport_block_without_a_frame_gets_a_warning():
    with pytest.warns(sim.SimWarning, match="fills a single symbol.*symbols = 12"):
        configs.run({"type": "ofdm", "mcs": 16}, ber=configs.points(9, 8))
