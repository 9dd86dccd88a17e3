"""Synchronisation: finding frames, removing their offsets, and tracking their phase."""
