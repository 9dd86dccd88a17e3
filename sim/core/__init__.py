"""What every other folder shares: errors, limits, settings and the kernel toolkit."""
