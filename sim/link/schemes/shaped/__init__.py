"""The shaped single-carrier waveform, and the search that fits it to a mask."""
