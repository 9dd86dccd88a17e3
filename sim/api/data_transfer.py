"""Sending bytes as samples, and getting them back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.api.one_scheme import one_scheme
from sim.core.array_checks import last_axis
from sim.core.errors import InputError, real
from sim.exchange.decoding import decode_recording
from sim.exchange.packets import Reassembly
from sim.exchange.recordings import exported_parts
from sim.experiment.config import ConfigSource
from sim.files.recordings.sample_files import Recording


def send_data(
    config: ConfigSource,
    data: bytes | bytearray | memoryview | NDArray,
    scheme: str | None = None,
    *,
    oversampling: int | None = None,
    before_amplifier: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> NDArray[np.complex64]:
    """Make the waveform that carries some bytes, as `sncsim export --data` does.

    Parameters
    ----------
    config : str, path or dict
        A config file, or the same as a dict. For a radio, set `preamble = true` in its `frame`.
    data : bytes, or ndarray of uint8
        What to send. It may be empty.
    scheme : str, optional
        The scheme's name, if the config has several.
    oversampling : int, optional
        Default: the highest of the amplifier's and the stages', or 1.
    before_amplifier : bool
        Whether to give what a real amplifier is to be fed, in place of the simulated one's output.
    settings : dict, optional
        Keys to override, as in `sim.run`.

    Returns
    -------
    ndarray of complex64, shape (samples,)
        Whole frames, which may be sent in a loop.

    Examples
    --------
    >>> config = {"grid": {"preset": "802.11a"}, "scheme": [{"type": "uncoded"}]}
    >>> send_data(config, b"Hello").shape
    (400,)
    """
    if isinstance(data, np.ndarray) and data.dtype != np.uint8:
        raise InputError(f"data has dtype {data.dtype}: pass uint8, or its .tobytes()")
    if not isinstance(data, bytes | bytearray | memoryview | np.ndarray):
        raise InputError(f"data is a {type(data).__name__}: pass bytes, such as text.encode()")
    case = one_scheme(config, scheme, settings)
    if before_amplifier and not case.link_config.amplifier:
        raise InputError("before_amplifier needs an [amplifier]: add one, or leave it out")
    factor = case.link.transmitter.waveform_oversampling(oversampling, before_amplifier)
    content = data.tobytes() if isinstance(data, np.ndarray) else bytes(data)
    parts = exported_parts(case, content, factor, before_amplifier)
    return np.concatenate([samples for _, samples in parts], dtype=np.complex64)


def receive_data(
    config: ConfigSource,
    samples: ArrayLike,
    scheme: str | None = None,
    *,
    sample_rate_hz: float | None = None,
    oversampling: int | None = None,
    carrier_offset_hz: float = 0.0,
    swap_iq: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> bytes:
    """Recover the bytes that `send_data` sent, as `sncsim decode --data-out` does.

    Parameters
    ----------
    config : str, path or dict
        The sender's config.
    samples : array_like of complex, shape (samples,)
        What was received. With a preamble, it may start anywhere, have gaps, and hold loops.
    scheme : str, optional
        The scheme's name, if the config has several.
    sample_rate_hz : float, optional
        The rate of `samples`. Default: found among the usual multiples of the grid's.
    oversampling : int, optional
        The rate of `samples` over the grid's rate, in place of `sample_rate_hz`.
    carrier_offset_hz : float
        How far the signal lies above the centre of `samples`, if that is known.
    swap_iq : bool
        Whether to swap the real and the imaginary parts first.
    settings : dict, optional
        Keys to override, as in `sim.run`.

    Returns
    -------
    bytes
        Exactly what was sent.

    Raises
    ------
    RunError
        If there is no signal, or any part of the data is missing. The message says which.

    Examples
    --------
    >>> config = {"grid": {"preset": "802.11a"}, "scheme": [{"type": "uncoded"}]}
    >>> receive_data(config, 0.1 * send_data(config, b"Hello"))
    b'Hello'
    """
    array = last_axis("samples", samples, None)
    if array.ndim != 1 or array.dtype.kind != "c":
        raise InputError(f"samples is {array.dtype} of shape {array.shape}: pass a complex vector")
    if sample_rate_hz is not None and oversampling is not None:
        raise InputError("sample_rate_hz and oversampling both give the rate: keep one")
    rate = None if sample_rate_hz is None else real("sample_rate_hz", sample_rate_hz, 1e-6, 1e15)
    link = one_scheme(config, scheme, settings, for_recording=True).link

    def read(start: int, count: int) -> NDArray:
        return array[start : start + count].astype(np.complex64)

    reassembly = Reassembly(link.scheme.bits)
    decode_recording(
        Recording(Path("samples"), len(array), read, rate),
        link,
        reassembly.add,
        oversampling=oversampling,
        carrier_offset_hz=real("carrier_offset_hz", carrier_offset_hz, -1e15, 1e15),
        swap_iq=swap_iq,
    )
    return reassembly.data()
