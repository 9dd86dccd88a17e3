"""Synchronisation: the preamble, and the receiver that finds and follows frames."""
