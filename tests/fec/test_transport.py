import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.fec import Ldpc
from sim.fec.transport import MCS_TABLES, transport_block_size

# The fixed reference channels of 3GPP TS 38.104, annex A, on 12 data symbols: the resource blocks,
# the modulation order, the rate in 1,024ths, the payload and the code blocks.
REFERENCE_CHANNELS = {
    "G-FR1-A3-8": (25, 2, 193, 1352, 1),
    "G-FR1-A3-10": (106, 2, 193, 5768, 2),
    "G-FR1-A3-32": (24, 2, 193, 1320, 1),
    "G-FR1-A4-8": (25, 4, 658, 9224, 2),
    "G-FR1-A4-10": (106, 4, 658, 38936, 5),
    "G-FR1-A5-8": (25, 6, 567, 12040, 2),
    "G-FR1-A5-10": (106, 6, 567, 50184, 6),
}


@pytest.mark.parametrize("name", REFERENCE_CHANNELS)
def test_the_payloads_of_the_reference_channels(name):
    blocks, order, rate, payload, code_blocks = REFERENCE_CHANNELS[name]
    assert transport_block_size(rate / 1024, 12 * blocks * order, 12) == payload
    keys = {"crc": True, "target_rate": rate / 1024, "modulation_order": order}
    assert Ldpc(payload, 144 * blocks * order, **keys).segments == code_blocks


def test_the_size_counts_at_most_156_elements_of_a_block():
    sizes = [transport_block_size(0.5, 24 * 10, symbols) for symbols in (12, 13, 14)]
    assert sizes == [1480, 1608, 1608]  # the table's next from 1,440 and from 1,552


@pytest.mark.parametrize(
    ("table", "rows", "first", "last"),
    [
        ("5.1.3.1-1", 29, 0.2344, 5.5547),
        ("5.1.3.1-2", 28, 0.2344, 7.4063),
        ("5.1.3.1-3", 29, 0.0586, 4.5234),
        ("6.1.4.1-1", 28, 0.2344, 5.5547),
        ("6.1.4.1-2", 28, 0.0586, 4.5234),
    ],
)
def test_each_table_spans_its_published_efficiencies(table, rows, first, last):
    found = [row.modulation_order * row.rate for row in MCS_TABLES[table]]
    assert len(found) == rows
    assert [found[0], found[-1]] == pytest.approx([first, last], abs=1e-4)
    assert found == pytest.approx(sorted(found), abs=0.005)


@given(st.sampled_from([row for t in MCS_TABLES.values() for row in t]), st.integers(1, 273))
def test_every_slots_block_has_a_code_and_splits_evenly(row, blocks):
    order = row.modulation_order
    size = transport_block_size(row.rate, 12 * blocks * order, 12)
    code = Ldpc(size, 144 * blocks * order, crc=True, target_rate=row.rate, modulation_order=order)
    assert size == pytest.approx(row.rate * code.n, rel=0.05, abs=24)
    assert (size + 24) % (8 * code.segments) == 0
