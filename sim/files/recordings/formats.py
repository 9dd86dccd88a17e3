"""Opening a recording in any format."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, real, suggest, warn_user
from sim.core.limits import MAX_EXPORT_SAMPLES
from sim.files.array_files import is_vector, load_arrays
from sim.files.frequencies import hertz
from sim.files.inputs import note_input
from sim.files.recordings.headed_files import header_format, open_sdriq, open_wv
from sim.files.recordings.iq_text import is_text, named_parts, open_text
from sim.files.recordings.sample_files import (
    Recording,
    as_complex,
    binary_recording,
    component_type,
    opened,
    size_of,
)
from sim.files.recordings.sigmf_files import is_sigmf, open_sigmf
from sim.files.recordings.wav_files import open_wav

_PIECES, _PIECE, _MOST_CLIPPED_SHARE = 32, 2**13, 0.01
_RAW_FORMATS = ("cf32", "cf64", "ci16", "ci8", "cu8")
FORMATS = (*_RAW_FORMATS, "sigmf", "npy", "mat", "wav", "wv", "sdriq", "text")
_OTHER_NAMES = {
    **dict.fromkeys(["raw", "fc32", "cfile", "complex64"], "cf32"),
    **dict.fromkeys(["cs16", "sc16"], "ci16"),
    **dict.fromkeys(["cs8", "sc8"], "ci8"),
    **dict.fromkeys(["txt", "csv"], "text"),
    "fc64": "cf64",
    "npz": "npy",
}


@contextmanager
def open_recording(
    path: Path, kind: str | None = None, rate: str | None = None
) -> Iterator[Recording]:
    """`kind` is a format, and by default follows from the file. `rate` overrides the file's."""
    if not path.is_file():
        raise InputError(f"no recording at {path}: give a .sigmf-meta file, or a file of samples")
    note_input(path)
    with ExitStack() as stack:
        file = opened(path, stack)
        headed = None if is_sigmf(path) else header_format(path)
        if kind is None:
            name = headed or _format_of(path)
        else:
            name = _OTHER_NAMES.get(kind.lower(), kind.lower())
        if headed and name != headed:
            raise InputError(f"--format {kind}: {path} has a {headed} header; leave out --format")
        if (component := component_type(name)) is not None:
            count, rest = divmod(size_of(file), size := 2 * component.itemsize)
            if rest:
                raise InputError(
                    f"{path} is not raw {'complex64' if name == 'cf32' else name}: its size is not "
                    f"a multiple of {size} bytes. Name its type with --format"
                )
            recording = binary_recording(path, file, component, count)
        elif name in _OPENERS:
            recording = _OPENERS[name](path, stack)
        else:
            raise InputError(f"--format {kind}: {suggest(kind, FORMATS)}")
        if rate is not None:
            recording.rate = hertz("--sample-rate", rate, positive=True)
        if recording.depth:
            _warn_of_clipping(recording, recording.depth)
        yield recording


def _format_of(path: Path) -> str:
    suffix = path.suffix.lower().lstrip(".")
    name = _OTHER_NAMES.get(suffix, suffix)
    if is_sigmf(path):
        return "sigmf"
    if suffix in ("gz", "xz", "bz2", "zip", "zst", "7z", "tar"):
        raise InputError(
            f"{path} is compressed or an archive: unpack it. If it holds SigMF, pass --format sigmf"
        )
    if name not in ("cf32", "text") and (name in FORMATS or component_type(name) is not None):
        return name
    return "text" if suffix in ("csv", "xlsx") or is_text(path) else "cf32"


def _in_memory(path: Path, samples: NDArray, rate: float | None = None) -> Recording:
    return Recording(path, len(samples), lambda start, n: samples[start : start + n], rate)


def _numpy(path: Path, stack: ExitStack) -> Recording:
    """A complex vector or rows of I and Q are streamed. Anything else is loaded."""
    with suppress(ValueError, EOFError):
        array = np.load(path, mmap_mode="r") if path.suffix.lower() != ".npz" else None
        if isinstance(array, np.memmap) and array.flags.c_contiguous:
            vector = array.dtype.kind == "c" and is_vector(array)
            if vector or (array.dtype.kind in "iuf" and array.shape[1:] == (2,)):
                kind = _sample_type(array.real.dtype)
                if kind == array.real.dtype:
                    count, runs = array.size if vector else len(array), [(0, array.offset)]
                    return binary_recording(path, opened(path, stack), kind, count, runs)
    return _arrays(path, stack)


def _sample_type(kind: np.dtype) -> np.dtype:
    """The type to read samples as. No ADC gives wide integers, so those become unscaled floats."""
    return (
        np.dtype(float) if kind.kind == "b" or (kind.kind in "iu" and kind.itemsize > 2) else kind
    )


def _arrays(path: Path, _: ExitStack) -> Recording:
    found = load_arrays(path, MAX_EXPORT_SAMPLES)
    arrays, names = [array.squeeze() for array in found.arrays.values()], list(found.arrays)
    for name in found.skipped:
        if re.fullmatch(r"(?i)(.*\.)?(fs|sr|samp(le|ling)?_?rate)(_hz)?", name):
            message = f"{path}: the variable {name} is ignored. Give the rate with --sample-rate"
            warn_user(message)
    step = next((v for k, v in found.scalars.items() if k.rpartition(".")[2] == "XDelta"), None)
    rate = None if step is None else 1 / real(f"{path}: XDelta", step, 1e-15, 1e6)  # Keysight's
    signals = [array for array in arrays if array.dtype.kind == "c"]
    if len(signals) == 1 and signals[0].ndim == 1:
        with np.errstate(over="ignore"):
            return _in_memory(path, signals[0].astype(np.complex64), rate)
    pairs = [a if a.shape[1] == 2 else a.T for a in arrays if a.ndim == 2 and 2 in a.shape]
    if (places := named_parts(names)) and len({arrays[i].shape for i in places}) == 1:
        pairs = [np.stack([arrays[i] for i in places], axis=-1)]
    if signals or len(pairs) != 1 or pairs[0].ndim != 2:
        raise InputError(
            f"{path} holds {found.contents}: save one complex vector, two columns, or vectors "
            "named I and Q"
        )
    kind = _sample_type(pairs[0].dtype)
    recording = _in_memory(path, as_complex(pairs[0].astype(kind)), rate)
    recording.depth = None if kind.kind == "f" else 8 * kind.itemsize
    return recording


def _warn_of_clipping(recording: Recording, depth: int) -> None:
    """Warn if many values are at full scale, judging by a few pieces of the recording."""
    size = min(_PIECE, recording.samples)
    starts = np.unique(np.linspace(0, recording.samples - size, _PIECES).astype(int))
    values = np.concatenate([recording.read(start, size) for start in starts.tolist()])
    at_rails = np.abs(values.view(np.float32)) >= 1 - 2.0 ** (1 - depth)
    if size and (share := at_rails.mean()) > _MOST_CLIPPED_SHARE:
        warn_user(
            f"{recording.path} is clipped: {share:.0%} of its values are at full scale. Record it "
            "with less gain, or check --format"
        )


_OPENERS = {
    "sigmf": open_sigmf,
    "npy": _numpy,
    "mat": _arrays,
    "wav": open_wav,
    "wv": open_wv,
    "sdriq": open_sdriq,
    "text": open_text,
}
