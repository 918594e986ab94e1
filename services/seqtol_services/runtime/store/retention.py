"""Removes finished parts. Wear histories, and parts in process or suspect, always stay."""

import contextlib

from seqtol_services.runtime.database import Database
from seqtol_services.runtime.store import keys
from seqtol_services.runtime.store.plans import PlanStore
from seqtol_services.runtime.store.transaction import OvertakenError, Transaction
from seqtol_services.stored.v1 import stored_pb2

_BATCH = 100


def purge_finished_parts(database: Database, before_unix_seconds: float) -> int:
    """Removes the good and lost parts whose records last changed before then, and says how many."""
    removed = 0
    for name in PlanStore(database).names():
        plan = keys.plan_keys(name)
        oldest = ("ZRANGE", plan.finished, "-inf", f"({before_unix_seconds}", "BYSCORE", "LIMIT", 0, _BATCH)
        while parts := database.command(*oldest):
            with contextlib.suppress(OvertakenError):
                removed += _purge(database, plan, [part.decode() for part in parts], before_unix_seconds)
    return removed


def _purge(database: Database, plan: keys.PlanKeys, parts: list[str], before: float) -> int:
    reads = [
        read
        for part in parts
        for read in (("HGET", plan.part(part), keys.RECORD), ("ZSCORE", plan.finished, part))
    ]
    replies = database.pipeline(plan.finished, reads)
    transaction, removed = Transaction(database), 0
    for part, record, finished in zip(parts, replies[::2], replies[1::2], strict=True):
        transaction.check(plan.part(part), {keys.RECORD: record})
        if finished is not None and float(finished) < before:
            started = stored_pb2.StoredPart.FromString(record or b"").part.create_time.ToMicroseconds()
            transaction.write("DEL", plan.part(part))
            transaction.write("ZREM", plan.parts, keys.part_entry(started, part))
            transaction.write("ZREM", plan.finished, part)
            removed += 1
    transaction.commit()
    return removed
