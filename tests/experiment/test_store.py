"""Long tasks: totals, thinning and pieces, against adding the batches one by one."""

import errno
import json
import os
import zlib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.experiment.records import RecordFile
from sim.experiment.stopping import precision, precision_bound
from sim.measure.counts import Counts
from sim.measure.error_counts import ErrorCounts, WeightedErrorCounts
from tests.experiment.simulated import SCHEDULE, Killed, Simulated, made_up, run, task


def one_by_one(job):
    rule, total = job.rule, Counts()
    for batch in SCHEDULE.batches(rule.max_symbols):
        total += made_up(batch)
        if total.block_errors >= (rule.min_block_errors or 1e99):
            return total, "min_block_errors"
        if rule.relative_half_width and total.block_errors:
            r = total.rates()
            if (
                max(r["ber_high"] / r["ber"] - 1, 1 - r["ber_low"] / r["ber"])
                <= rule.relative_half_width
            ):
                return total, "relative_half_width"
    return total, "max_symbols"


def checked(folder, job, **options):
    """The symbols simulated, once the result has proved right to the last bit."""
    tally, simulated = run(folder, job, **options)
    assert (tally.counts, tally.reason) == one_by_one(job)
    return simulated


def write_format_1(folder, job, skipping=()):
    records = [{"format_version": 1, "schedule": SCHEDULE, "definition": {}}] + [
        {"batch": batch.number, "symbols": batch.symbols, "counts": made_up(batch).as_record()}
        for batch in SCHEDULE.batches(job.rule.max_symbols)
        if batch.number not in skipping
    ]
    texts = [json.dumps(record).encode() for record in records]
    lines = (b"%08x %s\n" % (zlib.crc32(job.key.encode() + text), text) for text in texts)
    (path := folder / f"{job.key}.log").write_bytes(b"".join(lines))
    return path


JOBS = st.builds(
    task,
    st.integers(1, 60_000),
    min_block_errors=st.none() | st.integers(1, 3000),
    relative_half_width=st.none() | st.floats(0.03, 0.2),
)


@settings(max_examples=40)
@given(st.lists(st.tuples(JOBS, st.sampled_from([1, 7, 200]), st.integers(0, 400)), max_size=4))
def test_any_history_of_limits_workers_and_kills_gives_a_fresh_runs_result(
    tmp_path_factory, history
):
    folder = tmp_path_factory.mktemp("store")
    for job, threads, life in history:
        with suppress(Killed):
            run(folder, job, workers=Simulated(threads, life))
        checked(folder, job, workers=Simulated(threads))
        assert checked(folder, job) == 0
    for job, *_ in history:
        assert checked(folder, job) == 0


def test_an_interval_that_was_narrow_before_a_burst_stops_there(tmp_path):
    narrow = task(15_000, relative_half_width=0.115)
    stop, _ = one_by_one(narrow)
    late, _ = one_by_one(task(15_000))
    assert stop.symbols < 9000 and 1 / precision(late) > 0.115
    checked(tmp_path, task(15_000))
    checked(tmp_path, narrow)


def test_a_rule_just_out_of_reach_needs_no_work_the_second_time(tmp_path):
    counts, _ = one_by_one(task(9000))
    close = task(9000, relative_half_width=0.99 / precision(counts))
    checked(tmp_path, task(9000))
    checked(tmp_path, close)
    assert [checked(tmp_path, job) for job in (close, task(9000))] == [0, 0]


@settings(max_examples=300)
@given(
    st.integers(1, 10**12),
    st.floats(0, 1),
    st.lists(st.integers(1, 100), min_size=1, max_size=3),
    st.sampled_from([None, 1e-90]),
)
def test_the_cheap_bound_is_never_under_the_precision(symbols, share, sizes, weight):
    each = max(int(symbols**share), 1)
    symbols = max(symbols, hits := each * len(sizes))
    errors, squares = each * sum(sizes), each * sum(size**2 for size in sizes)
    sums = {"bit_errors": errors, "bit_error_squares": squares, "block_errors": hits}
    if weight:
        sums |= {"weighted_bits": errors * weight, "weighted_bit_squares": squares * weight**2}
        sums |= {"weighted_blocks": hits * weight, "weighted_block_squares": hits * weight**2}
        sums |= {"max_weight": weight}
    counts = (WeightedErrorCounts if weight else ErrorCounts)(
        symbols=symbols, bits=100 * symbols, **sums
    )
    assert precision(counts) <= precision_bound(counts)


def test_size_grows_with_the_logarithm_and_a_lower_limit_starts_nearby(tmp_path):
    sizes = []
    for symbols in (10**4, 10**5, 10**6):
        assert checked(tmp_path, task(symbols), workers=Simulated(50)) < 0.91 * symbols or not sizes
        sizes.append(sum(path.stat().st_size for path in tmp_path.iterdir()))
    assert sizes[2] - sizes[1] < 1.5 * (sizes[1] - sizes[0]) < 12_000
    assert 0 < checked(tmp_path, task(700_000)) < 0.2 * 700_000
    assert checked(tmp_path, task(10**6)) == 0


def test_pieces_grow_with_the_workers():
    few, many = Simulated(8), Simulated(200)
    for workers in (few, many):
        tally, _ = run(None, task(5000 * workers.threads, True), workers=workers)
        assert tally.counts.symbols == tally.symbols == tally.task.rule.max_symbols
    assert max(few.sizes) == 1
    assert max(many.sizes) == pytest.approx(200 * 0.01 / 0.125, abs=1)


@pytest.mark.parametrize("sector", range(4))
def test_a_zeroed_sector_costs_a_batch_at_most(tmp_path, sector):
    checked(tmp_path, job := task(200_000))
    (log,) = tmp_path.iterdir()
    assert log.stat().st_size > 3 * 4096
    with log.open("rb+") as file:
        file.seek(4096 * sector)
        file.write(bytes(4096))
    assert checked(tmp_path, job) <= 100


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_kill_while_thinning_loses_nothing(tmp_path, monkeypatch, step):
    def die(*_, **__):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(os, step, die)
        patch.setattr(Path, "unlink", lambda *_, **__: None)  # a killed process tidies nothing
        run(tmp_path, task(50_000), workers=(workers := Simulated()))
    assert len(list(tmp_path.iterdir())) == 2
    done = sum(batch.symbols for batch in list(SCHEDULE.batches(50_000))[: len(workers.sizes) - 8])
    assert 0 < checked(tmp_path, task(50_000)) <= 50_000 - done
    assert len(list(tmp_path.iterdir())) == 1


def test_a_run_goes_on_if_it_cannot_thin(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "in use")

    monkeypatch.setattr(os, "replace", refuse)
    checked(tmp_path, task(50_000))
    assert checked(tmp_path, task(50_000)) == 0


def test_a_long_log_of_format_1_serves_every_limit_and_then_shrinks(tmp_path):
    jobs = task(300_000), task(120_075)
    before = (log := write_format_1(tmp_path, jobs[0])).stat().st_size
    assert checked(tmp_path, task(5075)) == 0
    assert run(tmp_path, *jobs)[1] == 0
    assert log.stat().st_size < before / 20
    assert [checked(tmp_path, job) for job in jobs] == [0, 0]


def test_gaps_in_format_1_are_filled_without_reading_it_again_for_each(tmp_path, monkeypatch):
    write_format_1(
        tmp_path, job := task(200_000), skipping={*range(1000, 1020), *range(99, 2000, 200)}
    )
    checks, check = [], RecordFile._check
    monkeypatch.setattr(RecordFile, "_check", lambda *both: checks.append(1) or check(*both))
    assert checked(tmp_path, job) == 30 * 100
    assert len(checks) < 7 * 2000


def test_a_newer_log_is_refused(tmp_path):
    RecordFile(tmp_path / f"{task(1).key}.log").append({"format_version": 3})
    with pytest.raises(sim.InputError, match=r"format version 3.*upgrade"):
        run(tmp_path, task(1))
