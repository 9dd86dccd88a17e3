"""The radio link: grid, OFDM, schemes, amplifier, channels and receiver."""
