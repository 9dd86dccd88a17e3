"""An emission mask from a user's table."""

from pathlib import Path

from sim.files.headings import FREQUENCY, LEVEL, Quantity, scaled
from sim.files.ordered_columns import read_columns

_OFFSET = Quantity(
    "offset_mhz",
    "offset, frequency offset, freq offset, f offset, frequency, freq, f, Δf, df",
    FREQUENCY,
)
_LIMIT = Quantity(
    "limit_dbr",
    "limit, level, mask, psd, relative level, relative power, power, mask level, psd limit",
    LEVEL,
)
_ATTENUATION = Quantity("attenuation_db", "attenuation, rejection", {"dB": scaled(), **LEVEL})
_EXPECTED = "offset_mhz and limit_dbr (or in Hz, kHz or GHz, and dB or dBc)"


def read_emission_mask(path: Path) -> list[list[float]]:
    """Rows of [offset_mhz, limit_dbr]. A file may give both sides, if they are alike."""
    found = read_columns(path, (_OFFSET, _LIMIT, _ATTENUATION), (_OFFSET, _LIMIT), _EXPECTED)
    offset, limit = found.find(_OFFSET.key), found.find(_LIMIT.key) or found.find(_ATTENUATION.key)
    if not offset or not limit:
        raise found.table.error(found.head, f"expected the headings {_EXPECTED}")
    points = found.read(offset, limit)
    if limit.quantity is _ATTENUATION:
        points = [[x, 0 - abs(y)] for x, y in points]
    lower, upper = ({(abs(x), y) for x, y in points if x * side > 0} for side in (-1, 1))
    if lower and lower != upper:
        row = next(
            row
            for row, (x, y) in zip(found.rows, points, strict=True)
            if (abs(x), y) in lower ^ upper
        )
        raise found.table.error(
            row,
            "this point has no mirror image on the other side of the carrier; a mask must be "
            "symmetric, so give only the offsets from 0 Hz up",
        )
    return [point for point in points if point[0] >= 0]
