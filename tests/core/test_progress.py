import io
import sys

import pytest

from sim.core.progress import OnStderr, listening, on_terminal, progress


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only_and_is_wiped_even_after_an_error(terminal, monkeypatch):
    stderr = io.StringIO()
    stderr.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    with pytest.raises(KeyError), listening(on_terminal), progress("Search") as say:
        say("half")
        raise KeyError
    with progress("Unheard") as say:
        say("all")
    lines = [line.strip() for line in stderr.getvalue().split("\r") if line]
    assert lines == (["Search: half", ""] if terminal else [])


def test_a_log_gets_a_line_every_ten_seconds(monkeypatch, capsys):
    listener = OnStderr()
    for second in range(0, 30, 4):
        monkeypatch.setattr("sim.core.progress.time.monotonic", lambda now=second: now)
        listener(f"at {second}")
    assert capsys.readouterr().err.splitlines() == ["at 12", "at 24"]
