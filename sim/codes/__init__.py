"""Bits to tones and back: the codes, their decoders and the search for a mask."""
