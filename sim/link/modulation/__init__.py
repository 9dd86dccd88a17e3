"""Bits to constellation points and back: packing, interleaving, equalising and soft bits."""
