import subprocess
import sys

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from sim.cli.main import main
from sim.report.drawing import Job
from sim.report.folder import Folder
from tests.caches import clear_caches

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _fresh_caches():
    clear_caches()


@pytest.fixture
def sncsim(tmp_path):
    """Run the real command in a scratch folder. No outcome may show a traceback."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "sim", *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300, **options
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def call(tmp_path, monkeypatch):
    """The same in this process, which is quicker."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return invoke


@pytest.fixture
def no_figures(monkeypatch):
    """They take seconds."""
    monkeypatch.setattr(Folder, "write_figures", lambda *_, **__: None)


@pytest.fixture
def blank_figures(monkeypatch):
    """Files are written and kept as usual, but nothing is drawn."""
    monkeypatch.setattr(Job, "draw", lambda job: dict.fromkeys(job.files, b"drawn"))
    monkeypatch.setattr("sim.report.folder.spare_processes", lambda _: 0)
