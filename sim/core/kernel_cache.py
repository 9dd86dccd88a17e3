"""Where compiled kernels are kept. Any fault in the cache costs only a compilation."""

import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding

_FOLDER_NAME = re.compile(r"kernels-[0-9a-f]{16}")
_MAX_FOLDERS, _UNUSED_SECONDS = 20, 30 * 86_400


def kernel_sources(package: Path) -> list[bytes]:
    """Every file that names numba or `core.jit`. numba watches only a kernel's own."""
    sources = []
    for folder, folders, names in os.walk(package):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(f"{folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123, for speed
                sources.append(file.read())
    return [text for text in sources if b"numba" in text or b"core.jit" in text]


def _processor() -> list[Any]:
    """Identify the processor, as the nodes of a cluster may share a cache but differ in this."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them everywhere
        features = binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return [binding.get_process_triple(), binding.get_host_cpu_name(), features, *chosen]


@cache
def cache_folder() -> Path | None:
    """A writable folder for compiled code, outside the install; None if there is none."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("sncsim"))
    try:
        digest = hashlib.sha256(repr([_processor(), numba.__version__, sys.version_info]).encode())
        digest.update(b"".join(kernel_sources(Path(__file__).parents[1])))
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        new = not folder.is_dir()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except Exception:  # the disk refuses, or numba no longer says which processor it compiles for
        return None
    with suppress(OSError):
        os.utime(folder)
        if new:
            _evict_old_folders(root)
    return folder


def _evict_old_folders(root: Path) -> None:
    """Remove the least recently used folders. A process that still uses one compiles again."""
    used = {
        path: path.stat().st_mtime for path in root.iterdir() if _FOLDER_NAME.fullmatch(path.name)
    }
    for rank, path in enumerate(sorted(used, key=used.__getitem__, reverse=True)):
        if rank >= _MAX_FOLDERS or used[path] < time.time() - _UNUSED_SECONDS:
            shutil.rmtree(path, ignore_errors=True)


class _CheckedFile:
    """numba's index and data files, with each entry's key and checksum stored in its data.

    Damaged machine code would crash. And numba writes the index first, so after a failed write, or
    two processes' at once, an entry can name another's data.
    """

    def __init__(self, files: Any, dumps: Callable[[Any], bytes]) -> None:
        self.files, self.flush, self.dumps = files, files.flush, dumps

    def load(self, key: Any) -> Any:
        stored_key, check, data = self.files.load(key) or (None, None, b"")
        intact = stored_key == key and check == hashlib.sha256(data).digest()
        return pickle.loads(data) if intact else None

    def save(self, key: Any, compiled: Any) -> None:
        data = self.dumps(compiled)
        entry = key, hashlib.sha256(data).digest(), data
        try:
            self.files.save(key, entry)
        except Exception:  # a damaged index fails to unpickle in any way
            self.flush()
            self.files.save(key, entry)


class _GuardedCache:
    """A disk cache whose failed calls go to `fallback`, numba's cache that holds nothing.

    So a damaged entry counts as a miss, whatever numba names its methods and passes to them.
    """

    def __init__(self, disk: Any, fallback: Any) -> None:
        self._disk, self._fallback = disk, fallback

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._disk if hasattr(self._disk, name) else self._fallback, name)
        if not callable(member):
            return member

        def guarded(*arguments: Any, **keywords: Any) -> Any:
            with suppress(Exception):
                return member(*arguments, **keywords)
            return getattr(self._fallback, name)(*arguments, **keywords)

        return guarded


def attach_cache(compiled: Any, folder: Path) -> None:
    """Make a jitted function keep its machine code in `folder`.

    This rests on numba's private names. If they have changed, the function stays without a cache.
    """
    with suppress(Exception):
        from numba.core.caching import FunctionCache, NullCache
        from numba.core.serialize import dumps

        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            disk: Any = FunctionCache(compiled.py_func)
        finally:
            numba.config.CACHE_DIR = before
        disk._cache_file = _CheckedFile(disk._cache_file, dumps)
        # In any other folder, a kernel's code would outlive an edit to its helpers.
        if isinstance(compiled._cache, NullCache) and Path(disk.cache_path).is_relative_to(folder):
            compiled._cache = _GuardedCache(disk, compiled._cache)
