"""What a committed call on a part adds to the metrics."""

from seqtol.v1 import set_point_pb2 as pb
from seqtol_services.runtime.metrics import Metrics
from seqtol_services.setpoint.records.part import OpenPart

_OUTCOMES = {pb.PART_STATE_GOOD: "good", pb.PART_STATE_LOST: "lost", pb.PART_STATE_SUSPECT: "suspect"}
_GUARDS = {number: name.removeprefix("GUARD_").lower() for name, number in pb.Guard.items()}


def count_part(metrics: Metrics, part: OpenPart, state_before: int) -> None:
    status = part.status
    plan, state = status.plan, status.state
    if state != state_before and state in _OUTCOMES:
        metrics.part_finished(plan, _OUTCOMES[state])
    for (machine, tool, operation, unit, _), _, correction, _ in part.plan.saved_corrections():
        metrics.wear_correction(plan, machine, tool, operation, correction, unit)
    if not part.measured:
        return
    if status.HasField("margin"):
        metrics.margin(plan, status.margin)
    # A guard on a later cut is in every answer until then, and counts when that cut is next.
    later = {point.operation for point in status.set_points[1:]} if status.guard_actions else ()
    for action in status.guard_actions:
        if action.dimension not in later:
            metrics.guard_acted(plan, _GUARDS[action.guard])
