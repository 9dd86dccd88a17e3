"""One scheme of a config, ready to send."""

from collections.abc import Mapping
from typing import Any

from sim.experiment.case import Case
from sim.experiment.config import ConfigSource, load_experiment
from sim.experiment.transmitter_search import settled


def one_scheme(
    config: ConfigSource,
    scheme: str | None,
    settings: Mapping[str, Any] | None,
    for_recording: bool = False,
) -> Case:
    """Its case at the first value of any sweep, after any search that its transmitter needs."""
    experiment = load_experiment(config, settings, for_run=False, for_recording=for_recording)
    case = experiment.first_case()
    (name,) = case.chosen(scheme, "scheme", only_one=True)
    return settled(case, name)
