"""Users' own classes: loading, calling and checking them, their fingerprints, and packaging."""
