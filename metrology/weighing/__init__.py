"""Tare and gross from a stream of balance readings. The method is in docs/weighing.md."""

from aliquot.metrology.weighing.detector import Detector
from aliquot.metrology.weighing.evidence import reweigh, weigh_readings
from aliquot.metrology.weighing.values import (
    Detection,
    Expectation,
    Level,
    NotReady,
    Reading,
    Settled,
    TareVoided,
    UnexpectedStep,
    VesselLifted,
    VesselReturned,
    Weighing,
)

Hindrance = NotReady  # the released name

__all__ = [
    "Detection",
    "Detector",
    "Expectation",
    "Hindrance",
    "Level",
    "NotReady",
    "Reading",
    "Settled",
    "TareVoided",
    "UnexpectedStep",
    "VesselLifted",
    "VesselReturned",
    "Weighing",
    "reweigh",
    "weigh_readings",
]
