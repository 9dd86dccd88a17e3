"""The fonts of the figures."""

import logging
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import platformdirs
from matplotlib import font_manager

from sim.files.output import replacing

_SUBSET_FAMILY = "sncsim Sans"
# Latin, Greek, punctuation, raised digits, arrows and the usual mathematical signs.
_LETTERS = [(0x20, 0x17F), (0x391, 0x3C9), (0x200B, 0x208E), (0x2190, 0x2195), (0x2200, 0x2265)]
_FALLBACKS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Microsoft YaHei",
    "PingFang SC",
    "Arial Unicode MS",
)


@cache
def font_settings() -> dict[Any, Any]:
    """rcParams that put a small subset of DejaVu Sans before the whole font.

    A PDF embeds a subset of each font that it uses. Taking that from the whole of DejaVu Sans takes
    as long as all the drawing.
    """
    installed = {font.name for font in font_manager.fontManager.ttflist}
    families = ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]
    with suppress(Exception):  # no writable cache, or a damaged file there: the whole font does
        for style in ("DejaVuSans", "DejaVuSans-Oblique"):
            font_manager.fontManager.addfont(_subset_font(style))
        maths = dict.fromkeys(("mathtext.rm", "mathtext.cal"), _SUBSET_FAMILY)
        maths |= {"mathtext.fontset": "custom", "mathtext.it": f"{_SUBSET_FAMILY}:oblique"}
        return {"font.family": [_SUBSET_FAMILY, *families]} | maths
    return {"font.family": families}


def _subset_font(style: str) -> Path:
    path = platformdirs.user_cache_path("sncsim") / f"fonts-{mpl.__version__}" / f"{style}.ttf"
    if not path.exists():
        from fontTools import subset

        logging.getLogger("fontTools.subset").setLevel(logging.ERROR)
        options = subset.Options(layout_features=[], hinting=False, legacy_kern=True)
        options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
        options.glyph_names = options.notdef_outline = True
        font = subset.load_font(Path(mpl.get_data_path(), "fonts/ttf", path.name), options)
        subsetter = subset.Subsetter(options)
        subsetter.populate(unicodes=[c for first, last in _LETTERS for c in range(first, last + 1)])
        subsetter.subset(font)
        for entry in font["name"].names:  # its licence asks that a changed font be renamed
            if entry.nameID in (1, 2, 3, 4, 6):
                text = entry.toUnicode().replace("DejaVu", "sncsim").replace("Book", "Regular")
                entry.string = text.encode(entry.getEncoding())
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            font.save(scratch)
    return path
