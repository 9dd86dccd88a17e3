import shutil
from pathlib import Path

import pytest

import sim
from sim.experiment.case import parse_case
from sim.experiment.config import load_experiment
from sim.experiment.store import Log
from sim.experiment.tasks import scheme_tasks
from sim.measure.error_counts import ErrorCounts
from tests import configs
from tests.configs import QPSK, SNC, config, points

STORED = Path(__file__).with_name("format_1")


@pytest.fixture
def run(tmp_path, no_figures):
    return lambda *schemes, **sections: sim.run(config(*schemes, **sections), tmp_path, workers=1)


def test_a_rerun_does_no_work_and_an_extension_only_what_is_missing(run):
    first = run(SNC, ber=points([2], 3072))
    assert (first.simulated, run(SNC | {"name": "renamed"}, ber=points([2], 3072)).simulated) == (
        3072,
        0,
    )
    assert run(SNC, ber=points([1, 2], 3072)).simulated == 3072
    wider = run(QPSK, SNC, ber=points([1, 2], 7168))
    assert wider.simulated == 2 * 7168 + 2 * 4096
    assert wider.ber == configs.run(QPSK, SNC, ber=points([1, 2], 7168)).ber
    assert wider.ber[2:] == configs.run(SNC, ber=points([1, 2], 7168)).ber
    again = run(SNC, ber=points([2], 3072))
    assert (again.simulated, again.ber) == (0, first.ber)


def test_a_cut_off_batch_is_completed_not_counted_twice(run):
    assert run(ber=points([2], 1500)).ber[0]["symbols"] == 1500
    assert run(ber=points([2], 5000)).ber == configs.run(ber=points([2], 5000)).ber


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"channel": {"type": "multipath", "powers_db": [0]}},
        {"grid": configs.GRID | {"tones": "1..20", "fft_size": 64}},
        {"ber": points([2], 1000, include_prefix_energy=True)},
    ],
)
def test_other_physics_neither_mixes_with_old_counts_nor_destroys_them(run, change):
    old = {"ber": points([2], 1000)}
    first, changed = run(**old), run(**old | change)
    assert (changed.simulated, changed.ber) == (1000, configs.run(**old | change).ber)
    back = run(**old)
    assert (back.simulated, back.ber) == (0, first.ber)


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda lines: [*lines[:-1], lines[-1][:40]], 8192),
        (
            lambda lines: [
                *lines[:2],
                lines[2].replace(b'"bit_errors":', b'"bit_errors":1'),
                *lines[3:],
            ],
            2048,
        ),
        (lambda lines: [b"\0" * 50 + b"\n", *lines[1:]], 0),
        (lambda lines: lines + lines[1:], 0),
    ],
)
def test_a_damaged_record_costs_only_its_own_batch(run, tmp_path, damage, lost):
    ber = points([2], 15_360)
    first, (log,) = run(ber=ber), tmp_path.glob("store/*.log")
    log.write_bytes(b"".join(damage(log.read_bytes().splitlines(keepends=True))))
    second = run(ber=ber)
    assert (second.simulated, second.ber) == (lost, first.ber)
    assert run(ber=ber).simulated == 0


def test_counts_past_32_bits_survive(run, tmp_path):
    ber = points([2], 3072)
    case = load_experiment(config(ber=ber)).cases[0][1]
    (task,) = scheme_tasks(case, case.schemes[0])
    (tmp_path / "store").mkdir()
    log, huge = Log(tmp_path / "store", task), 2**53 + 1
    for batch in task.schedule.batches(3072):
        sums = {"bit_errors": huge, "bit_error_squares": huge, "block_errors": 2**33}
        log.add(batch, ErrorCounts(symbols=2**55, bits=40 * 2**55, seconds=1.0, **sums))
    run(ber=ber)
    assert sim.load(tmp_path).ber[0]["bit_errors"] == 2 * huge


def test_each_rule_stops_a_point_and_says_so(run):
    def stop(**rule):
        return run(ber={"ebn0_db": 9} | rule).ber[0]

    by_errors = stop(min_block_errors=30)
    assert by_errors["stop_reason"] == "min_block_errors"
    assert by_errors["block_errors"] >= 30
    assert [stop(max_symbols=777)[key] for key in ("symbols", "stop_reason")] == [
        777,
        "max_symbols",
    ]
    by_width = stop(relative_half_width=0.2)
    assert by_width["stop_reason"] == "relative_half_width"
    assert by_width["ber_high"] <= 1.2 * by_width["ber"]
    assert (
        stop(min_block_errors=1e12, max_symbols=1e15, max_seconds=0.05)["stop_reason"]
        == "max_seconds"
    )


def test_points_beyond_the_floor_are_skipped(run):
    found = run(ber=points([0, 4, 8, 12, 16], 2000, skip_below_ber=1e-3))
    assert [row["ebn0_db"] for row in found.ber] == [0, 4, 8]
    assert (found.simulated, found.schemes[0]["skipped_ebn0_db"]) == (6000, [12, 16])


def test_files_that_we_did_not_write_are_left_alone(run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run(ber=points([2], 100))
    run(papr={"symbols": 100})
    assert not (tmp_path / "ber.csv").exists()  # ours, and no longer true of this folder's run
    (tmp_path / "ber.csv").write_text("mine")
    with pytest.raises(sim.InputError, match=r"ber\.csv is in the way"):
        run(ber=points([2], 100))
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "ber.csv").read_text() == "mine"


def test_results_of_format_1_open_whole_and_resume(tmp_path):
    """Never regenerate this folder: it stands for the results that users have."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    stored = sim.load(tmp_path)
    for name, rows in stored.tables.items():
        assert len(rows) == len(configs.read_csv(STORED / f"{name}.csv"))
    again = sim.run(tmp_path / "summary.json", tmp_path, workers=1)
    assert again.simulated == 0
    assert [row["bit_errors"] for row in again.ber] == [row["bit_errors"] for row in stored.ber]
    assert [row["ccdf"] for row in again.papr] == [row["ccdf"] for row in stored.papr]


def test_results_of_format_2_open_whole_resume_and_go_on(tmp_path, no_figures):
    """Never regenerate this folder. Its long tasks are stored as totals."""
    shutil.copytree(STORED.with_name("format_2"), tmp_path, dirs_exist_ok=True)
    stored = sim.load(tmp_path)
    for name, rows in stored.tables.items():
        assert len(rows) == len(configs.read_csv(tmp_path / f"{name}.csv"))
    again = sim.run(tmp_path / "summary.json", tmp_path, workers=1)
    assert again.simulated == 0
    for table, column in (("ber", "bit_errors"), ("papr", "ccdf"), ("spectrum", "psd_dbr")):
        assert [row[column] for row in again.tables[table]] == [
            row[column] for row in stored.tables[table]
        ]
    more = {"papr.symbols": stored.schemes[0]["papr_symbols"] + 500}
    longer = sim.run(tmp_path / "summary.json", tmp_path, workers=1, settings=more)
    assert longer.simulated == 1500  # its last batch had been cut to 1,000


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(sim.InputError, match=r"format version 2.*upgrade"):
        sim.load(tmp_path)


def test_only_counts_that_a_correction_changed_get_a_new_identity():
    def key(prefix):
        channel = {"type": "multipath", "powers_db": [0] * 4}
        grid = configs.GRID | {"cyclic_prefix": prefix}
        case = parse_case(config(grid=grid, channel=channel, ber=points(2, 8)))
        return scheme_tasks(case, case.schemes[0]).ber[2].key

    # The keys under which the first release stored these two links.
    assert key(8) == "9d8b3d778f919c4a0eb3573d"
    assert key(2) != "e3bc44faaf4a1669a4a99741"
