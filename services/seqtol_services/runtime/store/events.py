"""A plan's stream of events, numbered from 1 without gaps."""

from seqtol.v1 import set_point_pb2
from seqtol_services.model.errors import OutOfRangeError, Reason
from seqtol_services.runtime.database import Database
from seqtol_services.runtime.store.keys import PlanKeys
from seqtol_services.runtime.store.transaction import Transaction

KEPT_EVENTS = 100_000
_BATCH = 200


def add_event(transaction: Transaction, plan: PlanKeys, event: set_point_pb2.Event) -> None:
    transaction.write(
        "XADD", plan.events, "MAXLEN", "~", KEPT_EVENTS, "0-*", "event", event.SerializeToString()
    )


def last_sequence(database: Database, plan: PlanKeys) -> int:
    newest = database.command("XREVRANGE", plan.events, "+", "-", "COUNT", 1)
    return _sequence(newest[0][0]) if newest else 0


def events_after(
    database: Database, plan: PlanKeys, sequence: int
) -> list[set_point_pb2.WatchEventsResponse]:
    """The next few events, if there are any."""
    entries = database.command("XRANGE", plan.events, f"0-{sequence + 1}", "+", "COUNT", _BATCH)
    if not entries:
        return []
    if (oldest := _sequence(entries[0][0])) != sequence + 1:
        raise OutOfRangeError(
            f"the events before {oldest} are no longer kept; list the parts, then watch after {oldest - 1}",
            "after_sequence",
            Reason.EVENTS_NOT_KEPT,
        )
    # An event that a failover could still drop must not be sent: its number would be given out again.
    database.await_replicas(plan.events)
    return [
        set_point_pb2.WatchEventsResponse(
            sequence=_sequence(entry), event=set_point_pb2.Event.FromString(value)
        )
        for entry, (_, value) in entries
    ]


def _sequence(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[2])
