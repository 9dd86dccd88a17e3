"""A numba whose private names have changed costs the disk cache, and never a run or a result."""

import importlib
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, dispatcher, options

import sim.core
from sim.core.simd import load, store


@pytest.fixture
def fresh_jit(tmp_path, monkeypatch):
    """Imports `sim.core.jit` as a new process would, with an empty cache."""
    numba.njit(lambda: 0)()  # numba imports much of itself on first use
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for name in ("jit", "kernel_cache"):
        monkeypatch.setattr(sim.core, name, importlib.import_module(f"sim.core.{name}"))
        monkeypatch.delitem(sys.modules, f"sim.core.{name}")
    return lambda: importlib.import_module("sim.core.jit")


def double(x):
    return 2 * x


def refuse(*arguments, **keywords):
    raise TypeError("this takes other arguments now")


def replace_module(patch, name, module=None):
    """Change what a new import of numba.core.<name> finds. numba keeps the module that it has."""
    patch.setitem(sys.modules, f"numba.core.{name}", module)
    patch.delattr(numba.core, name)


def replace_config(patch, without=""):
    """Give later readers a copy of numba's settings, which numba itself ignores."""
    settings = {name: value for name, value in vars(numba.config).items() if name != without}
    patch.setattr(numba, "config", SimpleNamespace(**settings))


def rename_cache_file(patch):
    def init(self, function, real=caching.Cache.__init__):
        real(self, function)
        self._files = vars(self).pop("_cache_file")

    patch.setattr(caching.Cache, "__init__", init)


def change_cache_method(patch, old, new):
    """Make the dispatcher call `new` in place of `old`, with one more argument."""

    def compile(self, signature, real=dispatcher.Dispatcher.compile):
        cache, self._cache = self._cache, caching.NullCache()
        try:
            getattr(cache, new)(signature, self.targetctx, flags=None)
            return real(self, signature)
        finally:
            self._cache = cache

    patch.delattr(caching.Cache, old)
    patch.setattr(caching.Cache, new, refuse, raising=False)
    patch.setattr(caching.NullCache, new, lambda *_, **__: None, raising=False)
    patch.setattr(dispatcher.Dispatcher, "compile", compile)


def reuse_cache_name(patch):
    """`_cache` becomes a dict that the dispatcher needs for something else."""

    def init(self, *arguments, real=dispatcher.Dispatcher.__init__, **keywords):
        real(self, *arguments, **keywords)
        self._cache = {"disk": self._cache}

    def compile(self, signature, real=dispatcher.Dispatcher.compile):
        self._cache = self._cache["disk"]
        return real(self, signature)

    patch.setattr(dispatcher.Dispatcher, "__init__", init)
    patch.setattr(dispatcher.Dispatcher, "compile", compile)


CHANGES = {
    "no caching": lambda p: replace_module(p, "caching"),
    "no serialize": lambda p: replace_module(p, "serialize"),
    "no FunctionCache": lambda p: p.delattr(caching, "FunctionCache"),
    "other constructor": lambda p: p.setattr(caching.Cache, "__init__", refuse),
    "no CPU_NAME": lambda p: replace_config(p, "CPU_NAME"),
    "no CACHE_DIR": lambda p: replace_config(p, "CACHE_DIR"),
    "ignored CACHE_DIR": replace_config,
    "renamed _cache_file": rename_cache_file,
    "no flush": lambda p: p.delattr(caching.IndexDataCacheFile, "flush"),
    "other _cache": reuse_cache_name,
    "other load": lambda p: change_cache_method(p, "load_overload", "load_overload"),
    "other save": lambda p: change_cache_method(p, "save_overload", "save_overload"),
    "renamed load": lambda p: change_cache_method(p, "load_overload", "fetch"),
    "renamed save": lambda p: change_cache_method(p, "save_overload", "keep"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_kernel_compiles_without_the_disk_cache(change, fresh_jit, monkeypatch, tmp_path):
    # Code that numba kept in a folder of its own choice would outlive an edit to a helper.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "elsewhere"))
    CHANGES[change](monkeypatch)
    assert fresh_jit().kernel(double)(21) == 42
    assert not list(tmp_path.rglob("*.nbc"))


def test_this_numba_keeps_the_cache_the_options_and_the_timer(fresh_jit, tmp_path):
    jit = fresh_jit()
    with jit.compile_times() as seconds:
        assert jit.kernel(double)(21) == 42
    assert len(seconds) == len(list(tmp_path.rglob("*.nbc"))) == 1
    wanted = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    assert wanted.items() <= jit.uncounted(double).targetoptions.items()


OPTIONS = ["_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"]


@pytest.mark.parametrize("name", [*OPTIONS, "all"])
def test_an_option_that_numba_has_dropped_is_left_out(name, fresh_jit, monkeypatch):
    dropped = set(OPTIONS) if name == "all" else {name}

    def parse(cls, flags, given, real=options.TargetOptions.parse_as_flags.__func__):
        if dropped & given.keys() and "fastmath" in given:  # ours, and not numba's own functions
            raise KeyError(f"Unrecognized options: {dropped}")
        return real(cls, flags, given)

    monkeypatch.setattr(options.TargetOptions, "parse_as_flags", classmethod(parse))
    if name == "all":
        monkeypatch.delattr(cpu, "CPUTargetOptions")
    else:
        known = dict.fromkeys(set(dir(cpu.CPUTargetOptions)) - dropped)
        monkeypatch.setattr(cpu, "CPUTargetOptions", SimpleNamespace(**known))
    jit = fresh_jit()

    @jit.uncounted
    def plus_first(rows, lanes):
        return load(rows, 0) + lanes

    @jit.kernel
    def add_rows(rows):
        store(rows, 1, plus_first(rows, load(rows, 1)))

    rows = np.arange(16, dtype=np.float32).reshape(2, 8)
    add_rows(rows)
    assert rows[1].tolist() == list(range(8, 24, 2))


@contextmanager
def timer_with_other_callback(kind, callback):
    yield
    callback(kind, 1.0)


@pytest.mark.parametrize(
    "event",
    [
        None,
        SimpleNamespace(),
        SimpleNamespace(install_timer=refuse),
        SimpleNamespace(install_timer=timer_with_other_callback),
    ],
    ids=["no event", "no timer", "other timer", "other callback"],
)
def test_work_goes_on_without_the_compile_timer(event, fresh_jit, monkeypatch):
    replace_module(monkeypatch, "event", event)
    jit = fresh_jit()
    with jit.compile_times() as seconds:
        assert jit.kernel(double)(21) == 42
    assert seconds == []
    with pytest.raises(ZeroDivisionError), jit.compile_times():
        raise ZeroDivisionError
