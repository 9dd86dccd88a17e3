"""Fitting an amplifier's model to recordings of its input and its output."""
