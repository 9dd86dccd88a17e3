"""A `Code` object as a scheme, in a config that is a dict."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import field_serializer

from sim.codes.base import Code
from sim.codes.golay import GolayCode
from sim.codes.groups import DesignedCode
from sim.codes.snc import SncCode
from sim.codes.tones import centred
from sim.core.errors import InputError
from sim.link.ofdm.grid import Grid
from sim.link.schemes.base import Scheme, SchemeSettings
from sim.link.schemes.coded import Coded


class _Passed(Coded):
    custom = True

    def origin(self) -> Any:
        return self.code, self.code.bits, self.code.size


class CodeObjectSettings(SchemeSettings):
    in_fingerprint: ClassVar[set[str]] = {"code"}

    type: Literal["code"] = "code"
    code: Any

    @field_serializer("code")
    def _as_text(self, code: Code) -> str:
        return repr(code)

    def own_tones(self) -> Any:
        if not isinstance(self.code, Code):
            raise InputError(
                f"code = {self.code!r}: pass a sim.Code, in a config that is a Python dict"
            )
        return self.code.tones

    def build(self, grid: Grid) -> Scheme:
        self.own_tones()
        return _Passed(self.code.placed(grid.tones))


def as_table(entry: Any) -> Any:
    """A code, or a table with a `code`, as the table of a scheme. Anything else stays as it is.

    A code that keys can describe becomes those keys, so that its summary.json can be run again.
    """
    table = {"code": entry} if isinstance(entry, Code) else entry
    if not (isinstance(table, dict) and isinstance(code := table.get("code"), Code)):
        return entry
    rest = {key: value for key, value in table.items() if key != "code"}
    if rest.pop("type", "code") != "code":
        return entry
    name = getattr(
        code, "construction", type(code).__name__ if len(repr(code)) > 60 else repr(code)
    )
    return {"name": name[:80]} | (_keys(code) or {"type": "code", "code": code}) | rest


def _keys(code: Any) -> dict[str, Any] | None:
    if type(code) is DesignedCode:
        stored = DesignedCode(code.design)
        phases = {group.get("q", 4) for group in code.design}
        if np.array_equal(stored.tones, code.tones) and len(phases) == 1 and code.decodable:
            limits = {"max_papr": float(code.papr_bound), "q": phases.pop()}
            return {"type": "designed", "design": code.design} | limits
    if not np.array_equal(code.tones, centred(code.tones)):
        return None
    if type(code) is SncCode:
        return {"type": "snc"} | {k: getattr(code, k) for k in ("q", "m", "v", "nulls", "codebook")}
    if type(code) is GolayCode:
        adjacent = code.steps == [2**k for k in range(code.m)]
        keys = {"type": "golay", "q": code.q, "m": code.m}
        keys |= {} if adjacent else {"steps": code.steps}
        return keys | ({} if code.paths == code.all_paths else {"paths": code.paths})
    return None
