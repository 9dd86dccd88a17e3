"""python -m benchmarks [NAME ...]"""

import os
import platform
import sys
from importlib import metadata

from benchmarks import (
    campaigns,
    commands,
    earlier,
    fec,
    recommend,
    scaling,
    shaped,
    speed,
    sync,
    transmitter,
    uplink,
    workloads,
)
from benchmarks.baselines import lift_allocator_thresholds

ALL = (
    speed.peers,
    speed.workers,
    workloads.links,
    scaling.stages,
    scaling.decoder,
    scaling.fft_sizes,
    fec.decoders,
    shaped.shaped_bits,
    shaped.shaped_link,
    transmitter.crest_reduction,
    transmitter.fit_cost,
    transmitter.opendpd,
    recommend.recommend_loss,
    recommend.recommend_time,
    uplink.mpr_table,
    uplink.mpr_map_time,
    uplink.pusch,
    sync.sync_loss,
    sync.tracking_loss,
    sync.preamble_tracking,
    sync.decode_memory,
    commands.startup,
    commands.examples,
    earlier.earlier_links,
    earlier.earlier_commands,
    earlier.earlier_decode,
    campaigns.store,
    campaigns.cluster,
    campaigns.limits,
)
BENCHMARKS = {benchmark.__name__: benchmark for benchmark in ALL}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"Name any of: {', '.join(BENCHMARKS)}")
    lift_allocator_thresholds()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba"))
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
    for name in names:
        BENCHMARKS[name]()
