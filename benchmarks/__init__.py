"""Speed and memory measurements. Run them with `make bench`, on an otherwise idle machine."""

import os

# Before NumPy loads: every contender gets one core.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
