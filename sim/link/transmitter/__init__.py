"""The transmitter: from bits to the samples at the antenna."""
