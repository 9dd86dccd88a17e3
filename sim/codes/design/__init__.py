"""The search for a low-PAPR code on any mask."""
