"""Opening a recording in any format."""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim.core.errors import InputError, SimWarning, suggest
from sim.core.limits import MAX_EXPORT_SAMPLES
from sim.files.array_files import is_vector, load_arrays
from sim.files.inputs import note_input
from sim.files.recordings.iq_text import is_text, named_parts, open_text
from sim.files.recordings.sample_files import (
    Recording,
    as_complex,
    component_type,
    interleaved,
    opened,
    size_of,
)
from sim.files.recordings.sigmf_files import is_sigmf, open_sigmf, sample_rate

FORMATS = ("cf32", "cf64", "ci16", "ci8", "cu8", "sigmf", "npy", "mat", "wav", "text")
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
        name = _format_of(path) if kind is None else _OTHER_NAMES.get(kind.lower(), kind.lower())
        if (component := component_type(name)) is not None:
            count, rest = divmod(size_of(file), size := 2 * component.itemsize)
            if rest:
                raise InputError(
                    f"{path} is not raw {'complex64' if name == 'cf32' else name}: its size is no "
                    f"multiple of {size} bytes. Name its type with --format"
                )
            recording = Recording(path, count, interleaved(file, component))
        elif name in _OPENERS:
            recording = _OPENERS[name](path, stack)
        else:
            raise InputError(f"--format {kind}: {suggest(kind, FORMATS)}")
        if rate is not None:
            recording.rate = sample_rate("--sample-rate", rate)
        yield recording


def _format_of(path: Path) -> str:
    suffix = path.suffix.lower().lstrip(".")
    name = _OTHER_NAMES.get(suffix, suffix)
    if is_sigmf(path):
        return "sigmf"
    if suffix in ("gz", "xz", "bz2", "zip", "zst", "7z", "tar"):
        raise InputError(f"{path} is packed: unpack it, or if it holds SigMF pass --format sigmf")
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
                    read = interleaved(opened(path, stack), kind, [(0, array.offset)])
                    return Recording(path, array.size if vector else len(array), read)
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
            message = f"{path}: {name} is not read, so give any other rate with --sample-rate"
            warnings.warn(message, SimWarning, stacklevel=2)
    signals = [array for array in arrays if array.dtype.kind == "c"]
    if len(signals) == 1 and signals[0].ndim == 1:
        with np.errstate(over="ignore"):
            return _in_memory(path, signals[0].astype(np.complex64))
    pairs = [a if a.shape[1] == 2 else a.T for a in arrays if a.ndim == 2 and 2 in a.shape]
    if (places := named_parts(names)) and len({arrays[i].shape for i in places}) == 1:
        pairs = [np.stack([arrays[i] for i in places], axis=-1)]
    if signals or len(pairs) != 1 or pairs[0].ndim != 2:
        raise InputError(
            f"{path} holds {found.contents}: save one complex vector, two columns, or vectors "
            "named I and Q"
        )
    return _in_memory(path, as_complex(pairs[0].astype(_sample_type(pairs[0].dtype))))


def _wav(path: Path, stack: ExitStack) -> Recording:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # radios add their own
            try:
                rate, array = wavfile.read(path, mmap=True)
            except ValueError:  # 24 bits, or a length that was never filled in
                rate, array = wavfile.read(path)
    except (ValueError, EOFError, struct.error, UnboundLocalError, ZeroDivisionError) as error:
        raise InputError(f"cannot read {path} as WAV ({error}): save it as PCM or float") from None
    if array.shape[1:] != (2,):
        channels = array.shape[1] if array.ndim > 1 else 1
        raise InputError(f"{path} has {channels} channel(s): give two, I on the left and then Q")
    if not isinstance(array, np.memmap):
        return _in_memory(path, as_complex(array), rate or None)
    read = interleaved(opened(path, stack), array.dtype, [(0, array.offset)])
    return Recording(path, len(array), read, rate or None)


_OPENERS = {"sigmf": open_sigmf, "npy": _numpy, "mat": _arrays, "wav": _wav, "text": open_text}
