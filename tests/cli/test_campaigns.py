"""Interruptions, failures and clusters, done to the real command."""

import json
import os
import platform
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import sim
from sim.experiment.process_pool import process_pool
from tests import configs
from tests.experiment import held_thread
from tests.user_parts import BLANK_SOURCE, stage
from tests.user_schemes import QPSK_AT_4_DB, Qpsk, own

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

# Seconds of work in many batches, with one point that errors stop.
LONG = configs.config(
    configs.SNC,
    configs.QPSK,
    channel={"type": "multipath", "powers_db": [0, -3], "domain": "time"},
    papr={"symbols": 300_000},
    ber={"ebn0_db": [8, 40], "min_block_errors": 20_000, "max_symbols": 1_200_000},
)


@pytest.fixture(scope="module")
def expected():
    return sim.run(LONG, workers=1)


def end_group(process):
    """Each process that a test starts leads a group of its own."""
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def write_quick(tmp_path, changes=""):
    """`quick` is the command without its figures, which take seconds. `changes` run before it."""
    (tmp_path / "quick.py").write_text(
        "from sim.cli.main import main\nfrom sim.report.folder import Folder\n"
        f"Folder.write_figures = lambda *_, **__: None\n{changes}\nmain()\n"
    )


@pytest.fixture
def spawn(tmp_path):
    configs.write_config(tmp_path / "long.toml", LONG)
    write_quick(tmp_path)
    with ExitStack() as stack:

        def start(*arguments, **options):
            options = {
                "stdout": subprocess.DEVNULL,
                "stderr": subprocess.PIPE,
                "text": True,
            } | options
            command = [sys.executable, "-m", *map(str, arguments)]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **options)
            )
            stack.callback(end_group, process)
            return process

        yield start


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored(tmp_path):
    """All that the logs hold. Thinning shortens them, so progress is a change and not growth."""
    return b"".join(log.read_bytes() for log in sorted(tmp_path.glob("out/store/*.log")))


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def assert_same(tmp_path, expected):
    found = sim.load(tmp_path / "out")
    assert (found.ber, found.papr) == (expected.ber, expected.papr)


FETCHES = (
    "__import__('sim.link.plugins.packaging').link.plugins.packaging._resolved.cache_info()[:2]"
)
RUN = "run", "long.toml", "--out", "out"
ENDLESS = *RUN, "--set", "ber.max_symbols=1e12"


@pytest.mark.long
def test_ctrl_c_then_kill_then_a_second_writer(tmp_path, spawn, sncsim, expected):
    first = spawn("sim", *ENDLESS, "--workers", 2)
    until(lambda: b'"kind":"PAPR"' in stored(tmp_path))
    os.killpg(first.pid, signal.SIGINT)  # a terminal sends it to the whole group
    message = first.communicate()[1]
    assert first.returncode == 1
    assert "To go on, run: sncsim run long.toml --set ber.max_symbols=1e12 --out out" in message
    assert "Traceback" not in message
    assert (tmp_path / "out/papr.png").exists()
    assert sim.load(tmp_path / "out").summary["complete"] is False

    before, second = stored(tmp_path), spawn("sim", *ENDLESS, "--workers", 2)
    until(lambda: stored(tmp_path) != before)
    second.send_signal(signal.SIGSTOP)
    assert "another run is using out" in sncsim(*RUN, status=1).stderr
    children = psutil.Process(second.pid).children()
    second.kill()
    second.wait()
    until(lambda: all(map(has_ended, children)))

    assert spawn("quick", *RUN, "--workers", 2, stderr=subprocess.DEVNULL).wait() == 0
    assert_same(tmp_path, expected)


# Where the command waits a moment for a further signal, it waits until its input is closed.
WAITING_FOR_THE_TEST = """
import sys, time, types
from sim.experiment import runner, signals

def sleep(seconds):
    if seconds:
        print("waiting", flush=True)
        sys.stdin.read()

runner.time = types.SimpleNamespace(monotonic=time.monotonic, sleep=sleep)
signals.time = types.SimpleNamespace(monotonic=lambda: 0.0, sleep=sleep)
"""


@pytest.mark.parametrize("order", ["workers first", "as timeout sends it"])
def test_sigterm_to_the_whole_group_saves_the_tables(tmp_path, spawn, order):
    write_quick(tmp_path, WAITING_FOR_THE_TEST)
    run = spawn("quick", *ENDLESS, "--workers", 2, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    until(lambda: stored(tmp_path))
    if order == "workers first":
        for child in psutil.Process(run.pid).children():
            with suppress(psutil.NoSuchProcess):
                child.terminate()
    else:
        run.terminate()
    assert run.stdout.readline() == "waiting\n"
    os.killpg(run.pid, signal.SIGTERM)
    message = run.communicate()[1]
    assert (run.returncode, "Traceback" in message) == (1, False), message
    assert "Interrupted, and saved" in message
    assert sim.load(tmp_path / "out").summary["complete"] is False


def test_worker_processes_give_the_same_counts(expected, monkeypatch):
    sent = held_thread.hold_thread(monkeypatch.setattr)
    found = sim.run(LONG, workers=3)
    assert sent[0].result(timeout=0)
    assert (found.ber, found.papr) == (expected.ber, expected.papr)


def test_a_process_reads_a_class_once_from_a_file_that_the_run_removes(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    tables = configs.config(own(Qpsk), ber=configs.points([3, 4], 30_000))
    alone, sent = sim.run(tables, workers=1), held_thread.hold_thread(monkeypatch.setattr)
    before = process_pool(1).submit(eval, FETCHES, {}).result()
    assert sim.run(tables, workers=2).ber == alone.ber
    hits, fetches = np.subtract(process_pool(1).submit(eval, FETCHES, {}).result(), before)
    assert (fetches, hits) == (1, len(sent) - 1)
    assert hits > 0
    assert not list(tmp_path.glob("sncsim-*"))


@pytest.mark.long
def test_a_full_disk_loses_nothing(tmp_path, spawn, sncsim, expected):
    import resource

    def limit():  # writes then fail part-way through a record, as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    message = sncsim(*ENDLESS, "--workers", 1, status=1, preexec_fn=limit).stderr
    assert "The counts so far are safe" in message
    full = [log for log in tmp_path.glob("out/store/*.log") if log.stat().st_size == 3000]
    if full[0].read_bytes().endswith(b"\n"):  # a record's length varies with its time in seconds
        os.truncate(full[0], 2990)
    assert spawn("quick", *RUN, stderr=subprocess.DEVNULL).wait() == 0
    assert_same(tmp_path, expected)


@pytest.mark.long
@pytest.mark.parametrize("cache", ["empty", "unwritable"])
def test_workers_start_together_without_a_cache_and_leave_the_install_alone(tmp_path, spawn, cache):
    install = tmp_path / "site"
    shutil.copytree(
        Path(sim.__file__).parent, install / "sim", ignore=shutil.ignore_patterns("__pycache__")
    )
    before = sorted(install.rglob("*"))
    (tmp_path / "unwritable").write_text("a file, so that not even root can make a folder in it")
    folder = tmp_path / cache / "kernels"
    env = os.environ | {
        "PYTHONPATH": str(install),
        "NUMBA_CACHE_DIR": str(folder),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    tables = configs.config(papr={"symbols": 3_000_000})
    path = configs.write_config(tmp_path / "c.toml", tables)
    held = Path(held_thread.__file__).read_text("utf-8")
    (tmp_path / "held.py").write_text(
        f"{held}\nfrom sim.cli.main import main\nhold_thread(setattr)\nmain()\n"
    )
    run = spawn("held", "run", path, "--workers", 2, "--out", "out", env=env)
    message = run.communicate(timeout=300)[1]
    assert (run.returncode, "Traceback" in message) == (0, False), message
    assert sim.load(tmp_path / "out").papr == sim.run(tables, workers=1).papr
    assert sorted(install.rglob("*")) == before
    assert bool(list(tmp_path.rglob("*.nbi"))) == (cache == "empty")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path, spawn):
    """Started as the manual says, so each worker has a nanny, which would restart it if killed."""
    address, quiet = f"tcp://127.0.0.1:{free_port()}", {"stderr": subprocess.DEVNULL}
    local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

    def scheduler(**options):
        return spawn(
            "distributed.cli.dask_scheduler", "--host", address, *local, **quiet, **options
        )

    def worker(**options):
        arguments = address, "--host", "127.0.0.1", "--nthreads", 1, "--memory-limit", 0, *local
        return spawn("distributed.cli.dask_worker", *arguments, **quiet, **options)

    def wait_for(count, code=None):
        """Until the scheduler lists exactly `count` workers. Each then runs any `code`."""
        from distributed import Client

        with Client(address, timeout=60, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == count)
            if code:
                client.run(exec, code, {})

    return address, scheduler, worker, wait_for


@pytest.fixture
def without_sncsim(tmp_path):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare/sitecustomize.py").write_text("import sys\nsys.modules['sim'] = None\n")
    return os.environ | {"PYTHONPATH": str(tmp_path / "bare")}


# The first worker to start a third piece kills its own process group, and so its nanny too.
ONE_WORKER_DIES = """
import contextlib, itertools, os, signal
from sim.experiment import cluster

def run_piece(*arguments, real=cluster.run_piece, pieces=itertools.count(1)):
    if next(pieces) == 3:
        with contextlib.suppress(FileExistsError):
            os.mkdir("died")
            os.killpg(0, signal.SIGKILL)
    return real(*arguments)

cluster.run_piece = run_piece
"""


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_counts(tmp_path, spawn, cluster, expected):
    address, scheduler, worker, wait_for = cluster
    # By default the scheduler would try for 30 s to fetch a result from the lost worker.
    scheduler(env=os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"})
    workers = worker(), worker()
    wait_for(2, ONE_WORKER_DIES)
    run = spawn("quick", *RUN, "--scheduler", address)
    message = run.communicate(timeout=200)[1]
    assert run.returncode == 0, message
    assert {each.poll() for each in workers} == {None, -signal.SIGKILL}
    assert_same(tmp_path, expected)


CTRL_C_AT_THE_30TH_RECORD = """
import itertools, os, signal
from sim.experiment.records import RecordFile

def append(*arguments, real=RecordFile.append, records=itertools.count(1)):
    if next(records) == 30:
        os.killpg(0, signal.SIGINT)
    return real(*arguments)

RecordFile.append = append
"""


@pytest.mark.long
def test_recommend_stopped_here_and_finished_on_a_cluster_gives_the_same_answer(
    tmp_path, spawn, sncsim, cluster
):
    address, scheduler, worker, wait_for = cluster
    study = {"grid": configs.GRID, "amplifier": {"type": "rapp"}, "limits": {"min_aclr_db": 28}}
    configs.write_config(tmp_path / "study.toml", study | {"frontier": {"target_bler": 0.1}})
    words = "recommend", "study.toml", "--bits", 16, "--out", "out", "--json"
    write_quick(tmp_path, CTRL_C_AT_THE_30TH_RECORD)
    first = spawn("quick", *words, "--workers", 2)
    assert "run it again to finish" in first.communicate()[1]
    assert (first.returncode, (tmp_path / "out/best.toml").exists()) == (1, False)
    scheduler(), worker(), worker()
    wait_for(2)
    found = json.loads(sncsim(*words, "--scheduler", address).stdout)
    assert (
        found["winner"] == sim.recommend(tmp_path / "study.toml", 16, workers=1).summary["winner"]
    )


# Whether a large array's memory is still in the heap once it is freed.
KEEPS_FREED_MEMORY = """
(lambda end: any(
    int(line.split("-")[0], 16) < end <= int(line.split()[0].split("-")[1], 16)
    for line in open("/proc/self/maps") if "[heap]" in line
))(__import__("numpy").empty(25 << 20, "u1").ctypes.data + (25 << 20))
"""


@pytest.mark.long
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="is about glibc's allocator")
def test_a_nannys_worker_keeps_its_memory_and_gets_a_class_once(cluster):
    from distributed import Client

    address, scheduler, worker, wait_for = cluster
    scheduler(), worker()
    wait_for(1)
    with Client(address, set_as_default=False) as client:

        def on_worker(text):
            return next(iter(client.run(eval, text, {}).values()))

        assert on_worker("__import__('os').environ['MALLOC_TRIM_THRESHOLD_']")
        for gain in (2, 0.01):
            tables = configs.config(own(Qpsk, Gain=gain), ber=configs.points(4, 10_000))
            found = sim.run(tables, scheduler=client)
            assert found.ber == sim.run(tables, workers=1).ber
            configs.assert_ber(found.ber[0], QPSK_AT_4_DB)
        assert on_worker(KEEPS_FREED_MEMORY)
        hits, fetches = on_worker(FETCHES)
        assert (fetches, hits > 2) == (2, True)
        assert client.get_metadata("sncsim") == {}


def test_a_stage_and_an_amplifier_reach_a_cluster_without_their_file(tmp_path, cluster):
    address, scheduler, worker, wait_for = cluster
    scheduler(), worker()
    (file := tmp_path / "apart" / "blank.py").parent.mkdir()
    file.write_text(BLANK_SOURCE + "class Linear:\n    def response(self, a): return a.clip(0, 1)")
    tables = configs.config(
        stage=[stage(f"{file}:Blank")],
        amplifier={"type": "python", "source": f"{file}:Linear", "input_backoff_db": 20},
        ber=configs.points(20, 4000),
        papr={"symbols": 2000},
        spectrum={"symbols": 500},
    )
    wait_for(1)
    found, here = sim.run(tables, scheduler=address), sim.run(tables, workers=1)
    assert found.tables == here.tables
    configs.assert_ber(found.ber[0], 0.25)


def test_a_cluster_object_is_used_and_left_open():
    from distributed import LocalCluster

    tables = configs.config(ber=configs.points([2, 4], 10_000))
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "memory_limit": 0}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as made:
        for _ in range(2):
            assert sim.run(tables, scheduler=made).ber == sim.run(tables, workers=1).ber
    with pytest.raises(sim.InputError, match="LocalCluster is closed"):
        sim.run(tables, scheduler=made)
    with pytest.raises(sim.InputError, match="a Dask Client, or a cluster object"):
        sim.run(tables, scheduler=8786)
    with pytest.raises(sim.InputError, match="wait_seconds = 5 does nothing"):
        sim.run(tables, wait_seconds=5)


@pytest.mark.long
def test_a_late_worker_without_sncsim_and_the_last_workers_death_end_a_run(
    tmp_path, spawn, cluster, without_sncsim
):
    address, scheduler, worker, wait_for = cluster
    _, good = scheduler(), worker()
    wait_for(1)
    endless = *ENDLESS, "--scheduler", address
    run = spawn("sim", *endless)
    until(lambda: stored(tmp_path) or run.poll() is not None)
    bad = worker(env=without_sncsim)
    message = run.communicate(timeout=100)[1]
    assert (run.returncode, "Traceback" in message) == (1, False)
    assert re.search("worker .*has no sncsim", message)
    end_group(bad)
    wait_for(1)

    before, run = stored(tmp_path), spawn("sim", *endless, "--wait-seconds", 1)
    until(lambda: stored(tmp_path) != before or run.poll() is not None)
    end_group(good)
    message = run.communicate(timeout=100)[1]
    assert (run.returncode, "Traceback" in message) == (1, False)
    assert "has no workers left; waiting up to 1 s" in message
    assert "had no workers for 1 s" in message


def test_a_scheduler_without_sncsim_is_refused(cluster, without_sncsim):
    address, scheduler, _, wait_for = cluster
    scheduler(env=without_sncsim)
    wait_for(0)
    with pytest.raises(sim.RunError, match="the scheduler has no sncsim"):
        sim.run(LONG, scheduler=address)


@pytest.mark.long
def test_a_run_waits_for_workers_and_reports_a_lost_scheduler(tmp_path, spawn, cluster):
    address, start, worker, wait_for = cluster
    scheduler = start()
    wait_for(0)
    run = spawn("sim", *ENDLESS, "--scheduler", address)
    assert "has no workers yet" in run.stderr.readline()
    worker()
    until(lambda: stored(tmp_path) or run.poll() is not None)
    scheduler.kill()
    message = run.communicate(timeout=200)[1]
    assert run.returncode == 1
    assert "the workers were lost" in message
    assert "Traceback" not in message


@pytest.mark.long
def test_another_version_on_a_worker_is_refused(tmp_path, sncsim, cluster):
    address, scheduler, worker, wait_for = cluster
    scheduler()
    shutil.copytree(Path(sim.__file__).parent, tmp_path / "old/sim")
    init = tmp_path / "old/sim/__init__.py"
    init.write_text(init.read_text().replace(sim.__version__, "0.0.1"))
    worker(env=os.environ | {"PYTHONPATH": str(tmp_path / "old")})
    wait_for(1)
    message = sncsim(*RUN, "--scheduler", address, status=1).stderr
    assert "version mismatch" in message
    assert "has sncsim 0.0.1" in message


@pytest.mark.long
def test_an_unreachable_scheduler_is_a_clear_error(spawn, sncsim):
    with socket.socket() as closed:  # it holds the port, and does not listen
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        message = sncsim(*RUN, "--scheduler", address, status=1).stderr
    assert "cannot reach a Dask scheduler" in message


@pytest.mark.parametrize(
    "address", ["foo://127.0.0.1:1", "127.0.0.1", "tcp://127.0.0.1:port", "tls://127.0.0.1:1"]
)
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(sim.InputError, match="tcp://HOST:PORT"):
        sim.run(LONG, scheduler=address)
