"""Making sure that worker processes take part in a run, however slowly they start."""

from threading import Event

from sim.experiment import workers


def hold_thread(set_attribute):
    """The run's thread starts no work until two pieces have gone to processes.

    Returns the futures of all pieces that go there. The run must have four batches or more.
    """
    sent, free, submit = [], Event(), workers.LocalWorkers.submit

    def noting(self, task, piece):
        if (future := submit(self, task, piece)) in self.there:
            sent.append(future)
        if len(sent) >= 2:
            free.set()
        return future

    set_attribute(workers.LocalWorkers, "submit", noting)
    set_attribute(workers, "reserve_thread_heap", lambda: free.wait(120))
    return sent
