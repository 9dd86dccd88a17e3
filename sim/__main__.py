"""`python -m sim`, which is the `sncsim` command."""

import os
import sys

if __name__ == "__main__":
    # Python puts the current folder first on the path, where a stray signal.py would be run.
    if not sys.flags.safe_path and not __file__.startswith(f"{sys.path[0]}{os.sep}sim{os.sep}"):
        del sys.path[0]
    from sim.cli.main import main

    main()
