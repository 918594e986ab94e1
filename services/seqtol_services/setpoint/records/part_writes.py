"""What a call on a part adds to its transaction."""

from seqtol.v1 import set_point_pb2 as pb
from seqtol_services.runtime.store import keys as layout
from seqtol_services.runtime.store.events import add_event
from seqtol_services.runtime.store.transaction import Transaction
from seqtol_services.setpoint.records.part import OpenPart

ALARMS = (pb.GUARD_MAX_DEVIATION, pb.GUARD_MAX_CORRECTION, pb.GUARD_MAX_LOST_IN_A_ROW, pb.GUARD_OUT_OF_REACH)
_FINISHED = (pb.PART_STATE_GOOD, pb.PART_STATE_LOST)


def save_part(
    transaction: Transaction, part: OpenPart, key: str, read: bytes | None, state_before: int
) -> bytes:
    """The part with its tools and its places in the plan's lists. Returns its new record."""
    keys, record, status = part.plan.keys, part.record, part.status
    record.update_time.CopyFrom(part.now)
    written = transaction.replace(key, layout.RECORD, read, part.stored)
    part.plan.save(transaction)
    if not read:
        entry = layout.part_entry(record.create_time.ToMicroseconds(), status.part)
        transaction.write("ZADD", keys.parts, 0, entry)
    if status.state in _FINISHED:
        transaction.write("ZADD", keys.finished, part.now.seconds + part.now.nanos / 1e9, status.part)
    elif state_before in _FINISHED:
        transaction.write("ZREM", keys.finished, status.part)
    return written


def announce(transaction: Transaction, part: OpenPart) -> None:
    status = part.status
    alarm = status.HasField("conflict") or any(action.guard in ALARMS for action in status.guard_actions)
    event = pb.Event(create_time=part.now, caller=part.caller, alarm=alarm, status=status)
    add_event(transaction, part.plan.keys, event)
