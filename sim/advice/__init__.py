"""Searching for the waveform that needs the least amplifier power: `sncsim recommend`."""
