"""Tare and gross from a stream of balance readings. The method is in docs/weighing.md."""

from aliquot.metrology.weighing.detector import Detector
from aliquot.metrology.weighing.evidence import reweigh
from aliquot.metrology.weighing.values import (
    Detection,
    Expectation,
    Level,
    NotReady,
    Reading,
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
    "UnexpectedStep",
    "VesselLifted",
    "VesselReturned",
    "Weighing",
    "reweigh",
]
