"""OFDM itself: the grid, the modulator, frames and their known symbols."""
