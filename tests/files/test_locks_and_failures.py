"""File systems without flock, files that are open elsewhere, and Windows' shell."""

import errno
import json
import os
import shlex
import socket
import sys
import threading
from pathlib import Path

import pytest

import sim
from sim.cli.run import _shell_line
from sim.files import locks
from tests import configs
from tests.inputs import HANG_SECONDS

TABLES = configs.config(ber=configs.points(2, 8))


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def lease(request, tmp_path, monkeypatch, no_figures):
    def flock(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 10**6)  # so none runs out on a slow machine
    (tmp_path / "store").mkdir()
    return tmp_path / "store/lock.lease"


def test_another_hosts_lease_is_explained_and_runs_out(tmp_path, lease):
    lease.write_text(json.dumps({"host": "node17", "pid": 4321}))
    with pytest.raises(sim.RunError, match=r"4321 on node17.* free in \d+ s.*delete .*lock\.lease"):
        sim.run(TABLES, tmp_path, workers=1)
    os.utime(lease, (0, lease.stat().st_mtime - locks.LEASE_SECONDS - 1))
    assert sim.run(TABLES, tmp_path, workers=1).simulated == 8
    assert not lease.exists()


def test_a_dead_process_of_this_host_holds_no_lease(tmp_path, lease):
    """No system gives out this id, whereas that of a process that just ended may be used again."""
    lease.write_text(json.dumps({"host": socket.gethostname(), "pid": 2**31 - 1}))
    assert sim.run(TABLES, tmp_path, workers=1).simulated == 8


def test_a_live_run_renews_its_lease(tmp_path, lease, monkeypatch):
    aged, renewed, utime = threading.Event(), threading.Event(), os.utime

    def renew_once_aged(*arguments, **options):
        aged.wait()
        utime(*arguments, **options)
        renewed.set()

    monkeypatch.setattr(locks, "_RENEW_SECONDS", 0.01)
    monkeypatch.setattr(os, "utime", renew_once_aged)
    with locks.locked(tmp_path / "store/lock"):
        utime(lease, (0, 0))
        aged.set()
        assert renewed.wait(HANG_SECONDS)
        with pytest.raises(sim.RunError, match=f"another run is using .* process {os.getpid()}"):
            sim.run(TABLES, tmp_path, workers=1)


@pytest.mark.parametrize(
    ("number", "fix"),
    [(errno.EACCES, "close it .* Excel"), (errno.ENOSPC, "make room"), (errno.EIO, "the disk")],
)
def test_a_failed_write_names_the_file_and_its_own_fix(
    tmp_path, monkeypatch, no_figures, number, fix
):
    def replace(source, target, real=os.replace):
        if Path(target).name == "ber.csv":
            raise OSError(number, os.strerror(number), str(source), None, str(target))
        real(source, target)

    with monkeypatch.context() as patch, pytest.raises(sim.RunError) as failure:
        patch.setattr(os, "replace", replace)
        sim.run(TABLES, tmp_path, workers=1)
    failure.match(rf"[/\\]ber\.csv: .*{fix}")
    assert sim.run(TABLES, tmp_path, workers=1).simulated == 0


def test_a_command_is_quoted_for_the_platforms_shell(monkeypatch):
    words = ["sncsim", r"runs\a.toml", "C:\\My runs\\", "ber.ebn0_db=[1,2]", 'name="a&b"']
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(_shell_line(words)) == words
    monkeypatch.setattr(sys, "platform", "win32")
    expected = r'sncsim runs\a.toml "C:\My runs\\" "ber.ebn0_db=[1,2]" "name=\"a&b\""'
    assert _shell_line(words) == expected
