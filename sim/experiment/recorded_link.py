"""What is left of a config when its signal comes from a recording."""

from typing import Any

from sim.core.errors import spelling, warn_user

_SIMULATED = ("channel", "interferer")


def recorded_link(config: dict[str, Any], may_run_code: bool) -> dict[str, Any]:
    """The recording has passed its own channel and receiver, so the simulated ones go.

    The transmitter stays, for its distortion, unless it is code that may not run.
    """
    kept = {key: table for key, table in config.items() if key not in _SIMULATED}
    doppler = _key(config.get("channel"), "doppler_hz")
    if doppler and _key(config.get("receiver"), "assumed_doppler_hz") is None:
        warn_user(
            "[channel] applies only to simulations, so the receiver ignores its doppler_hz. If the "
            f"recording has that Doppler shift, pass --set receiver.assumed_doppler_hz={doppler}"
        )
    if isinstance(stages := kept.get("stage"), list):
        kept["stage"] = [each for each in stages if spelling(str(_key(each, "at"))) != "receiver"]
    if may_run_code:
        return kept
    code = {"stage": kept.get("stage"), "amplifier": _key(kept.get("amplifier"), "source")}
    if names := [name for name in code if code[name]]:
        warn_user(
            f"the recording's {' and '.join(names)} {'are' if names[1:] else 'is'} Python code, "
            "which was not run. So the receiver does not know the gain or distortion that the code "
            "adds. If you trust the code, name its config with --config"
        )
    if "amplifier" in names:  # nothing is left to predistort
        names.append("predistorter")
    return {key: table for key, table in kept.items() if key not in names}


def _key(table: Any, key: str) -> Any:
    """Nothing has been checked yet, so `table` may be anything."""
    return table.get(key) if isinstance(table, dict) else None
