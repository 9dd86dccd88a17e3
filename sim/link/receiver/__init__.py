"""The receiver: from the samples at its antennas to bits."""
