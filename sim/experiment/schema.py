"""The JSON Schema of a config, for editors."""

from functools import reduce
from operator import or_
from typing import Any

from pydantic import Field, create_model

from sim.core.settings import Section
from sim.experiment.sections import SECTIONS
from sim.experiment.sweeps import SweepSettings
from sim.link.channels import CHANNELS
from sim.link.plugins.stage import StageSettings
from sim.link.schemes import SCHEMES


def config_schema() -> dict[str, Any]:
    """It holds the canonical spellings; sncsim itself also takes other case and separators."""

    def kind(models: Any) -> Any:
        return reduce(or_, models.values()) if isinstance(models, dict) else models

    schemes: Any = list
    in_files = {name: model for name, model in SCHEMES.items() if name != "code"}
    fields: dict[str, Any] = {
        "seed": (int, Field(1, ge=0, description="The seed of all random numbers.")),
        "scheme": (schemes[kind(in_files)], Field(None, min_length=1)),
        "stage": (list[StageSettings], None),
        **{name: (kind(models), None) for name, models in SECTIONS.items()},
        "sweep": (SweepSettings | list[SweepSettings], None),
    }
    model = create_model(
        "sncsim config", __base__=Section, __doc__="An sncsim experiment.", **fields
    )
    schema = model.model_json_schema()
    registries = [in_files, *(each for each in SECTIONS.values() if isinstance(each, dict))]
    typed = {m.__name__ for each in registries for m in each.values()} - {CHANNELS["awgn"].__name__}
    for name, table in schema["$defs"].items():
        if name in typed:
            table["required"] = ["type", *table.get("required", [])]
    schema["anyOf"] = [{"required": ["scheme"]}, {"required": ["amplifier"]}]  # a run, or a study
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
