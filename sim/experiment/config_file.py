"""A config as nested dicts: reading its file, and setting keys in it."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sim.core.errors import InputError, located, suggest
from sim.core.settings import TOO_DEEP, TOO_LONG, normalised
from sim.files.inputs import note_input
from sim.files.text import read_text
from sim.link.plugins.source import class_name
from sim.link.plugins.stage import StageSettings
from sim.link.schemes import SCHEMES, scheme_type

Table = dict[str, Any]

_TEXT_OR_TYPOGRAPHY = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|([−–])|(\u00a0)|\b(?i:true|false)\b"""
)
# For a syntax error: the first pattern that its line matches gives the fix.
_QUOTE_FIX = {"[“”‘’]": 'use straight quotes, like "this"'}
_JSON_FIXES = _QUOTE_FIX | {".": "correct the JSON on this line or the one before"}
_TOML_FIXES = _QUOTE_FIX | {
    r"\\": "write paths with / or in single quotes",
    r"=\s*-?[\d.]+\s*(:|[^\W\de])": "put a range, or a value with a unit, in quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*[A-Za-z]": "put text in quotes",
    r"^[^=\[]+$": "start a title or a remark with #",
    ".": "write key = value, once for each key, under [section] or [[scheme]]",
}


def _plain_toml(text: str) -> str:
    """Outside strings and comments, undo what word processors and other languages bring in."""
    return _TEXT_OR_TYPOGRAPHY.sub(
        lambda m: m[1] or ("-" if m[2] else " " if m[3] else m[0].lower()), text
    )


def read_json(path: Path) -> Any:
    """A run's summary.json may have any size, as whatever a run writes must load."""
    if path.name == "summary.json":
        note_input(path)
        with suppress(OSError, ValueError):
            return json.loads(path.read_bytes())
    return json.loads(read_text(path))


def read_config(path: Path) -> dict[str, Any]:
    """A TOML config, or the resolved config inside a run's summary.json."""
    if not path.exists():
        raise InputError(f"no config at {path}: check the path, or write one with `sncsim init`")
    try:
        if path.suffix.lower() != ".json":
            data = tomllib.loads(_plain_toml(text := read_text(path)))
        else:
            data = read_json(path)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, error, _TOML_FIXES) from None
    except json.JSONDecodeError as error:
        raise _syntax_error(path, error.doc, error, _JSON_FIXES) from None
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise _too_large(str(path), error) from None
    with located(str(path)):
        data = normalised(data)
    if isinstance(data, dict) and "format_version" in data and path.suffix.lower() == ".json":
        data = data.get("config", data)
    if not isinstance(data, dict):
        raise InputError(f"{path} is neither a config nor a run's summary.json: pass one of those")
    return data


def _too_large(where: str, error: Exception) -> InputError:
    """Python's parsers recurse into brackets, and refuse thousands of digits."""
    return InputError(f"{where}: {TOO_DEEP if isinstance(error, RecursionError) else TOO_LONG}")


def _syntax_error(path: Path, text: str, error: Exception, fixes: dict[str, str]) -> InputError:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
    hint = next((f", in `{line}`: {fix}" for cue, fix in fixes.items() if re.search(cue, line)), "")
    return InputError(f"{path}: {error}{hint}")


def parse_setting(text: str) -> tuple[str, Any]:
    """`key=value` from the command line. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write key=value, such as ber.max_symbols=1e6")
    try:
        return key.strip(), tomllib.loads(_plain_toml(f"value = {value}"))["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
    except (RecursionError, ValueError) as error:
        raise _too_large(f"--set {key}", error) from None


_ALTERNATIVES = (
    {"input_backoff_db", "output_backoff_db"},
    {"tones", "preset", "mask_file"},
    {"ebn0_db", "esn0_db", "snr_db"},
    {"target_ber", "target_bler"},
    {"rate", "bits"},
)


def with_key(config: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with `seed`, `section.key`, `scheme.key` or `scheme.NAME.key` set.

    `scheme.key` reaches every scheme whose type has that key. A key may lie in a nested table, as
    in `scheme.options.mu`. Stages are reached in the same ways.
    """
    config, value = normalised(config), normalised(value)
    section, _, rest = key.partition(".")
    if section.lower() == "scheme" and rest:
        tables, (*path, leaf) = _schemes_with(config.get("scheme"), rest, key)
    elif section.lower() == "stage" and rest:
        tables, (*path, leaf) = _stages_with(config.get("stage"), rest, key)
    else:
        tables, (*path, leaf) = [config], key.split(".")
    path = [part.lower() for part in path]
    leaf = leaf if "options" in path else leaf.lower()
    for table in tables:
        for part in path:
            if not isinstance(inner := table.get(part, {}), dict):
                raise InputError(f"{key}: {part} is not a table and has no keys; set {part} itself")
            table[part] = dict(inner)  # `normalised` does not copy the tables inside options
            table = table[part]
        rivals = (rival for group in _ALTERNATIVES if leaf in group for rival in group)
        if "options" not in path:
            for rival in rivals:
                table.pop(rival, None)
        table[leaf] = value
    return config


def _schemes_with(schemes: Any, rest: str, key: str) -> tuple[list[Table], list[str]]:
    def keys(table: Table) -> Iterable[str]:
        return SCHEMES[scheme_type("scheme type", table.get("type"))[1]].model_fields

    named = [(str(table.get("name", table.get("type"))), table) for table in _tables(schemes)]
    return _reached("scheme", named, keys, rest, key)


def _stages_with(stages: Any, rest: str, key: str) -> tuple[list[Table], list[str]]:
    named = [
        (str(each.get("name") or class_name(each.get("source"))), each) for each in _tables(stages)
    ]
    return _reached("stage", named, lambda table: StageSettings.model_fields, rest, key)


def _tables(entries: Any) -> list[Table]:
    return [each for each in entries if isinstance(each, dict)] if isinstance(entries, list) else []


def _reached(
    kind: str,
    named: list[tuple[str, Table]],
    keys: Callable[[Table], Iterable[str]],
    rest: str,
    key: str,
) -> tuple[list[Table], list[str]]:
    """The tables that `rest` reaches, and the path to the key inside them."""
    if not named:
        raise InputError(f"{key}: the config has no [[{kind}]]; add one, or remove this setting")
    if matches := [name for name, _ in named if rest.startswith(f"{name}.")]:
        longest = max(matches, key=len)
        path = rest.removeprefix(f"{longest}.").split(".")
        return [table for name, table in named if name == longest], path
    path = rest.split(".")
    field = path[0].lower()
    found = [table for _, table in named if field in keys(table)]
    if not found and len(path) > 1:
        name = rest.rpartition(".")[0]
        raise InputError(f"{key}: no {kind} is named {name!r}; {suggest(name, dict(named))}")
    if not found:
        known = (field for _, table in named for field in keys(table))
        raise InputError(f"{key}: no {kind} here has the key {field}; {suggest(field, known)}")
    if len(path) > 1:  # only those that have the table, and for options the option, if any do
        having = [t for t in found if isinstance(t.get(field), dict)]
        found = [t for t in having if field != "options" or path[1] in t[field]] or found
    return found, path
