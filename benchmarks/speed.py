"""sncsim against its peers, and two workers against one."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from benchmarks.baselines import Timed
from benchmarks.common import interleaved, ratio, run_rate, sionna_server, table, workload

WORK = {  # the peers' workload, and symbols for about a second
    "papr": ("PAPR at 4×", "papr", 1_000_000),
    "awgn": ("AWGN, time domain", "awgn", 800_000),
    "fading": ("16-tap fading, time domain", "fading", 500_000),
    "auto": ('AWGN, `domain = "auto"`', "awgn", 2_000_000),
    "snc": ("SNC C3 link, time domain, exact ML", "awgn", 200_000),
}


def peers() -> None:
    with ExitStack() as stack:
        sionna, contenders = sionna_server(stack, "benchmarks.baselines", "sionna"), {}
        for name, (_, theirs, symbols) in WORK.items():
            contenders[name, "sncsim"] = partial(run_rate, workload(name, symbols))
            contenders[name, "NumPy"] = partial(Timed("numpy", theirs), 0.5)
            if name == theirs:
                contenders[name, "CommPy"] = partial(Timed("commpy", name), 0.2)
                contenders |= {(name, "Sionna"): partial(sionna, name, 0.5)} if sionna else {}
        found = interleaved(contenders, 7)
    tools = ["sncsim", "NumPy", "Sionna", "CommPy"] if sionna else ["sncsim", "NumPy", "CommPy"]
    rows = []
    for name, (title, _, _) in WORK.items():
        rates = [
            f"{np.median(found[name, t][:, 0]) / 1e3:,.1f}" if (name, t) in found else ""
            for t in tools
        ]
        rows.append(
            [title, *rates, ratio(found[name, "sncsim"][:, 0] / found[name, "NumPy"][:, 0])]
        )
    table("Thousands of symbols a second, on one core", ["Work", *tools, "sncsim / NumPy"], rows)
    checks = (
        [name, *(f"{found[name, t][:, 1].mean():.3g}" for t in tools)]
        for name in ("papr", "awgn", "fading")
    )
    table("Check: the median PAPR in dB, or the BER", ["Work", *tools], checks)


def workers() -> None:
    contenders = {
        (name, count): partial(run_rate, workload(name, 3 * count * WORK[name][2]), count)
        for name in ("papr", "fading", "snc")
        for count in (1, 2)
    }
    found = interleaved(contenders, 5)
    rows = (
        [WORK[name][0], ratio(found[name, 2][:, 0] / found[name, 1][:, 0])]
        for name in ("papr", "fading", "snc")
    )
    table("Two workers against one", ["Work", "Speed-up"], rows)
