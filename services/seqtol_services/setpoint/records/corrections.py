"""The wear correction that a tool calls for, with the guards that shaped it."""

from typing import NamedTuple

from seqtol.v1 import set_point_pb2 as pb
from seqtol_services.runtime.store.keys import ToolKey
from seqtol_services.setpoint.controller import Station
from seqtol_services.setpoint.guards import Acted, guarded_correction
from seqtol_services.stored.v1.stored_pb2 import StoredTool


class Correction(NamedTuple):
    tool: ToolKey
    tool_changes: int
    value: float  # without the known shift
    guard_actions: tuple[pb.GuardAction, ...] = ()


_MOST_TOOLS = 4_096
# Every part in process asks for a tool's correction, until the tool cuts again.
_latest: dict[tuple[Station, ToolKey], tuple[bytes | None, Correction | None]] = {}


def stored_correction(station: Station, tool: ToolKey, read: bytes | None) -> Correction | None:
    """None if the wear model must first be rebuilt."""
    latest = _latest.get((station, tool))
    if latest and latest[0] == read:
        return latest[1]
    head = StoredTool.FromString(read or b"")
    correction = None if read and head.wear.model != station.wear_name else correction_of(station, tool, head)
    if len(_latest) > _MOST_TOOLS:
        _latest.clear()
    _latest[station, tool] = read, correction
    return correction


def correction_of(station: Station, tool: ToolKey, head: StoredTool) -> Correction:
    guards, unit = station.guards, tool.unit
    value, acted = guarded_correction(guards, head.forecast, head.correction)
    value += 0.0  # never -0
    if not acted:
        return Correction(tool, head.tool_changes, value)
    reasons = {}
    if acted & Acted.DEAD_BAND.value:
        reasons[pb.GUARD_DEAD_BAND] = f"within {guards.dead_band:.4g} {unit} of the correction."
    if acted & Acted.MAX_STEP.value:
        reasons[pb.GUARD_MAX_STEP] = f"but the correction may move only {guards.max_step:.4g} {unit} a part."
    if acted & Acted.MAX_CORRECTION.value:
        reasons[pb.GUARD_MAX_CORRECTION] = (
            f"and the correction is at its limit of {value:+.4g} {unit}. Change tool {tool.tool}."
        )
    forecast = f"The wear forecast is {head.forecast:+.4g} {unit}"
    actions = (
        pb.GuardAction(guard=guard, dimension=tool.operation, explanation=f"{forecast}, {reason}")
        for guard, reason in reasons.items()
    )
    return Correction(tool, head.tool_changes, value, tuple(actions))
