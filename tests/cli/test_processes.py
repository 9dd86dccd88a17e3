"""What a run does to the process around it, and what a user's class can do to a run."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests import configs
from tests.configs import config, points
from tests.user_schemes import SOURCE, own

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
SCRIPT = [sys.executable, "-P", "-c", "from sim.cli.main import main; main()"]  # as pip writes it


def with_class(tmp_path, first_line):
    source = SOURCE.replace("return self.gain", f"{first_line}\n        return self.gain")
    (tmp_path / "mine.py").write_text("import os, pathlib, time" + source)
    return configs.write_config(
        tmp_path / "c.toml", config(own("mine.py:Qpsk"), ber=points(4, 1e15))
    )


def python(tmp_path, text, **options):
    command = [sys.executable, "-P", "-c", textwrap.dedent(text)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=tmp_path, text=True, **pipes, **options)


def finished(process):
    try:
        return process.communicate(timeout=200)
    finally:
        process.kill()


# The run's own thread cannot finish until a worker process has started and called the class.
WAITS_FOR_A_WORKER = """
import os, threading, time
HOME = os.getpid()

class Waiting(Qpsk):
    def transmit(self, bits):
        if os.getpid() != HOME:
            open("joined", "w").close()
        elif threading.current_thread().name != "MainThread":
            while not (os.path.exists("joined") or os.path.exists("ran")):
                time.sleep(0.01)
        return Qpsk.transmit(self, bits)
"""


@pytest.mark.parametrize("start", [SCRIPT, [sys.executable, "-m", "sim"]])
def test_no_process_runs_a_stray_file_of_the_current_folder(tmp_path, start):
    for name in ("signal", "random", "loky", "psutil"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w').close()")
    (tmp_path / "apart").mkdir()  # a class may import from its own folder
    (tmp_path / "apart/mine.py").write_text(SOURCE + WAITS_FOR_A_WORKER)
    tables = config(own("apart/mine.py:Waiting"), ber=points([3, 4, 5], 100))
    configs.write_config(tmp_path / "c.toml", tables)
    command = [*start, "run", "c.toml", "--workers", "2", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.returncode, (tmp_path / "ran").exists()) == (0, False), done.stderr
    assert (tmp_path / "joined").exists()


def test_what_a_class_prints_stays_out_of_the_json(tmp_path, sncsim):
    with_class(tmp_path, "print('sending'); os.write(1, b'from C')")
    done = sncsim("info", "c.toml", "--json")
    assert json.loads(done.stdout)["schemes"][0]["bits"] == 40
    assert done.stderr.count("Warning: scheme 'Mine': Qpsk.transmit prints") == 1
    assert "sending" in done.stderr and "from C" in done.stderr


@pytest.mark.parametrize(("end", "status"), [("os.abort()", -signal.SIGABRT), ("os._exit(7)", 7)])
def test_a_class_that_ends_the_process_is_named(tmp_path, sncsim, end, status):
    with_class(tmp_path, end)
    message = sncsim("info", "c.toml", status=status).stderr
    assert message == "Error: the process ended inside scheme 'Mine': Qpsk.transmit\n"


def test_a_class_that_ends_a_worker_is_named(tmp_path, sncsim):
    path = with_class(tmp_path, "os.getpid() == HOME or os.abort()")
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text() + "HOME = os.getpid()")
    message = sncsim("run", path, "--workers", 2, status=1).stderr
    assert "Error: the process ended inside scheme 'Mine': Qpsk.transmit\n" in message
    assert "Fatal" not in message


@pytest.mark.parametrize("command", [True, False])
def test_a_class_that_hangs_is_named_and_a_second_ctrl_c_ends_only_a_command(tmp_path, command):
    hang = r"os.write(2, b'hanging\n') and time.sleep(1000)"
    with_class(tmp_path, f"len(bits) > 32 and self.hangs() and {hang}")
    more = (
        "import threading\nQpsk.hangs = lambda _: threading.current_thread().name != 'MainThread'"
    )
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text() + more)
    start = (
        "main(['run', 'c.toml', '--workers', '1'])" if command else "sim.run('c.toml', workers=1)"
    )
    process = python(
        tmp_path,
        f"""
        import os, sim
        from sim.cli.main import main
        from sim.experiment.workers import LocalWorkers
        from sim.link.plugins import monitor
        monitor.HANG_SECONDS = 0.5
        join = LocalWorkers.join
        LocalWorkers.join = lambda self: os.write(2, b"stopping\\n") and join(self)
        try:
            {start}
        except KeyboardInterrupt:
            print("raised", flush=True)
            os._exit(0)
        """,
    )
    try:
        warning = "Warning: scheme 'Mine': Qpsk.transmit has not returned for 0.5 s\n"
        for awaited in ({"hanging\n", warning}, {"stopping\n"}):
            while awaited:
                line = process.stderr.readline()
                assert line
                awaited.discard(line)
            process.send_signal(signal.SIGINT)
    finally:
        printed, _ = finished(process)
    assert (process.returncode, printed) == ((-signal.SIGINT, "") if command else (0, "raised\n"))


def test_a_run_leaves_the_callers_executor_alone(tmp_path):
    script = f"""
    import os, loky, sim
    theirs = loky.get_reusable_executor(1, timeout=None)
    before = theirs.submit(os.getpid).result()
    sim.run({config(ber=points(4, 1000))}, workers=2)
    print(theirs.submit(os.getpid).result() == before, "PYTHONSAFEPATH" in os.environ)
    """
    assert finished(python(tmp_path, script))[0] == "True False\n"


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="reads Linux's memory map")
def test_a_run_leaves_the_callers_allocator_alone(tmp_path):
    """By default glibc never grows the heap for a large array, so it can always give that back."""
    script = f"""
    import numpy as np, sim
    sim.run({config(ber=points(4, 1000))}, workers=1)
    def heap_size():
        heaps = [line.split()[0].split("-") for line in open("/proc/self/maps") if "[heap]" in line]
        return sum(int(end, 16) - int(start, 16) for start, end in heaps)
    before = heap_size()
    arrays = [np.empty(25 << 20, np.uint8) for _ in range(8)]
    print(max(heap_size() - before, 0) // (25 << 20))
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MALLOC_")}
    assert finished(python(tmp_path, script, env=environment))[0] == "0\n"
