"""Stated limits. Input past one is refused before anything is allocated."""

MAX_FFT_SIZE = 65_536
MAX_OVERSAMPLING = 64
MAX_SAMPLES = 2**19  # FFT size × oversampling
MAX_M = 15
MAX_Q = 64
MAX_SCHEMES = 64
MAX_STAGES = 16
MAX_POINTS = 1_000  # in one list of Eb/N0 or sweep values
MAX_TASKS = 20_000  # schemes × sweep values × points
MAX_SYMBOLS = 10**15
MAX_WORKERS = 1_024
MAX_ENUMERATED_BITS = 24  # log2 of the most words that are ever enumerated
MAX_DECODE_SECONDS = 0.25  # estimated, for one word
MAX_ELEMENTS = 2**24  # in one family of sequences
MAX_DESIGN_PAPR = 64
MAX_EXPORT_SAMPLES = 2**27
MAX_TEXT_BYTES = 64 * 2**20
MAX_CODEBOOK_WORDS = 2**16
MAX_FRAME_SYMBOLS = 1_024
MAX_FRAME_SAMPLES = 2**21  # over all antennas
MAX_ANTENNAS = 16
