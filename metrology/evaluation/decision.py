"""The decision rules of ILAC-G8."""

from collections.abc import Iterable

from aliquot.metrology.planning.specification import DecisionRule
from aliquot.metrology.result import Verdict

_WORST_FIRST: tuple[Verdict, ...] = ("invalid", "fail", "conditional_fail", "conditional_pass", "pass")


def decide(error: float, limit: float | None, expanded: float | None, rule: DecisionRule) -> Verdict:
    """Judge an error against a limit, with its expanded uncertainty in the same unit."""
    if limit is None:
        return "not_judged"
    margin = limit * (1 + 1e-9) - abs(error)  # an error on the limit is within it, whatever the float noise
    if rule == "simple":
        return "pass" if margin >= 0 else "fail"
    if expanded is None:
        return "invalid"
    if margin >= expanded:
        return "pass"
    if rule == "guard-band" or margin < -expanded:
        return "fail"
    return "conditional_pass" if margin >= 0 else "conditional_fail"


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The worst of these verdicts. `not_judged` is returned only if there is no other."""
    found = set(verdicts)
    return next((verdict for verdict in _WORST_FIRST if verdict in found), "not_judged")
