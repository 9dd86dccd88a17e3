"""The decorators behind every numba kernel.

Some of what they use is private to numba. All of that is optional: a numba that has changed it
costs speed, and never a result.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numba

from sim.core.kernel_cache import attach_cache, cache_folder


def _if_known(**options: bool) -> dict[str, Any]:
    """Keep the undocumented options that this numba has, as it refuses to compile with others."""
    with suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


_KERNEL = {
    "nogil": True,
    "fastmath": {"contract", "nsz"},  # fused multiply-add, but NaN and infinity keep their meaning
    "error_model": "numpy",
} | _if_known(no_cfunc_wrapper=True)  # C never calls a kernel
_HELPER = _KERNEL | _if_known(forceinline=True, no_cpython_wrapper=True)
_UNCOUNTED = _HELPER | _if_known(_nrt=False)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where that can be done."""
    compiled = numba.njit(**_KERNEL)(function)
    if folder := cache_folder():
        attach_cache(compiled, folder)
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small function that only kernels call, and that is inlined into them."""
    return numba.njit(**_HELPER)(function)


def uncounted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that makes no array, and so need not count references to those it is given."""
    return numba.njit(**_UNCOUNTED)(function)


@contextmanager
def compile_times() -> Iterator[list[float]]:
    """A list that, on leaving, holds the seconds spent compiling or loading kernels.

    It stays empty if numba does not report them.
    """
    seconds: list[float] = []
    timer = ExitStack()
    with suppress(Exception):
        from numba.core.event import install_timer

        timer.enter_context(
            install_timer("numba:compiler_lock", lambda spent: seconds.append(float(spent)))
        )
    try:
        yield seconds
    finally:
        with suppress(Exception):
            timer.close()
