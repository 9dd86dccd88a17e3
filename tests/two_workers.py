"""A run in which another process is sure to take part, however slowly it starts."""

from concurrent.futures import Future, wait
from unittest.mock import patch

import sim
from sim.experiment.workers import LocalWorkers


def on_two_workers(config, out=None):
    """The run waits for the process, and this process's thread looks busy with one piece.

    So the first piece goes to the process, and the second to the thread.
    """
    build = LocalWorkers.__init__

    def build_and_wait(workers, count):
        build(workers, count)
        workers.count()
        wait(workers.starting)
        assert workers.count() == 2
        workers.here.append(Future())

    with patch.object(LocalWorkers, "__init__", build_and_wait):
        return sim.run(config, out, workers=2)
