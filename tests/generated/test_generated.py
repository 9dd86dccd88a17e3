"""Generated configs against `properties`. SNCSIM_SEEDS, such as 0:1000, says which."""

import os
import warnings

import numpy as np
import pytest

from sim.link.amplifiers import AMPLIFIERS
from sim.link.channels import CHANNELS
from sim.link.channels.propagation import Propagate
from sim.link.impairments.carrier_offset import CarrierOffset
from sim.link.receiver.combining import CombineAntennas
from sim.link.schemes import SCHEMES
from tests.generated import links, properties
from tests.generated.explanations import explanation
from tests.generated.properties import CHECKS, Subject

pytestmark = pytest.mark.filterwarnings("ignore::sim.SimWarning", "error::RuntimeWarning")

SEEDS = range(*map(int, os.environ.get("SNCSIM_SEEDS", "15:39").split(":")))


class Explained(UserWarning):
    """pytest's summary lists the seeds under each reason."""


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_config_raises_no_flag_that_physics_does_not_explain(seed):
    subject = Subject(seed)
    reasons = [(flag, explanation(subject, flag)) for check in CHECKS for flag in check(subject)]
    for reason in {reason for _, reason in reasons if reason}:
        warnings.warn(reason, Explained, stacklevel=1)
    unexplained = [f"{flag.what}: {flag.details}" for flag, reason in reasons if not reason]
    assert not unexplained, f"{unexplained} in {subject.tables}"


def test_the_generator_has_every_type():
    """A code that is passed as an object is one of the other types."""
    assert links.SCHEMES.keys() == SCHEMES.keys() - {"code"}
    assert (links.CHANNELS.keys(), links.AMPLIFIERS.keys()) == (CHANNELS.keys(), AMPLIFIERS.keys())


def turned(batch):
    batch.signal = np.ascontiguousarray(batch.signal[:, :, ::-1])


@pytest.mark.parametrize(
    ("check", "step"),
    [
        (properties.negligible_impairments_change_nothing, CarrierOffset),
        (properties.another_antenna_never_hurts, CombineAntennas),
        (properties.both_domains_agree, Propagate),
    ],
)
def test_a_broken_step_raises_a_flag(check, step, monkeypatch):
    subject, sound = Subject(0), step.__call__
    subject.tables = {"grid": links.GRIDS[0], "scheme": [{"type": "uncoded"}]}
    subject.tables |= {"channel": {"type": "awgn"}, "receiver": {"antennas": 1}}
    monkeypatch.setattr(step, "__call__", lambda self, batch: (sound(self, batch), turned(batch)))
    flags = list(check(subject))
    assert flags and not any(explanation(subject, flag) for flag in flags)
