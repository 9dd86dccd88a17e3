import os

from loky import process_executor

from sim.experiment.process_pool import process_pool


def seem_to_grow():
    """Loky then checks the memory after every call, and finds a terabyte."""
    assert process_executor._USE_PSUTIL and process_executor._MEMORY_LEAK_CHECK_DELAY
    assert process_executor._get_memory_usage(os.getpid()) < 10**12
    process_executor._MEMORY_LEAK_CHECK_DELAY = -1
    process_executor._get_memory_usage = lambda *_, **__: 10**12


def test_a_process_that_grows_as_in_compiling_is_kept():
    pool = process_pool(1)
    try:
        before = pool.submit(os.getpid).result()
        pool.submit(seem_to_grow).result()
        assert pool.submit(os.getpid).result() == before
    finally:
        pool.shutdown(kill_workers=True)
