"""Plan revisions, each named by its content."""

import hashlib
import json

from google.protobuf import json_format

from seqtol.v1 import chain_pb2, plan_pb2
from seqtol_services.model.errors import InvalidArgumentError, NotFoundError, Reason
from seqtol_services.model.names import check_name, unknown_name
from seqtol_services.runtime.database import Database
from seqtol_services.runtime.store import keys
from seqtol_services.runtime.store.transaction import Transaction
from seqtol_services.stored.v1 import stored_pb2


def split_reference(reference: str) -> tuple[str, str]:
    """The name and the revision, if any, in "name" or "name@revision"."""
    name, at, revision = reference.partition("@")
    check_name(name, "plan")
    check_name(revision, "plan", required=bool(at))
    return name, revision


def revision_of(plan: plan_pb2.Plan) -> str:
    """A digest of the content. Protobuf's own bytes are not promised to stay the same between versions."""
    known = plan_pb2.Plan()
    known.CopyFrom(plan)
    known.DiscardUnknownFields()
    if known.ByteSize() != plan.ByteSize():
        raise InvalidArgumentError("the plan has keys that this server does not know; upgrade it", "plan")
    content = json_format.MessageToDict(plan, preserving_proto_field_name=True)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


class PlanStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def register(self, plan: plan_pb2.Plan, caller: str) -> chain_pb2.PlanRevision:
        """Stores the revision unless it is known, and makes it the current one."""
        revision = chain_pb2.PlanRevision(name=plan.name, revision=revision_of(plan), caller=caller)
        revision.create_time.GetCurrentTime()
        key = keys.plan_keys(plan.name).plan
        # The index is in another slot, so it goes first: a name without a revision is passed over.
        index = Transaction(self._database)
        index.write("HSETNX", keys.PLANS, plan.name, "")
        index.commit()
        content = Transaction(self._database)
        stored = stored_pb2.StoredRevision(revision=revision, plan=plan)
        content.write("HSETNX", key, keys.revision_field(revision.revision), stored.SerializeToString())
        content.write("HSET", key, keys.CURRENT, revision.revision)
        content.commit()
        return self.get(plan.name, revision.revision).revision

    def current(self, name: str) -> str:
        revision: bytes | None = self._database.command("HGET", keys.plan_keys(name).plan, keys.CURRENT)
        if revision is None:
            raise self.not_found(name)
        return revision.decode()

    def get(self, name: str, revision: str) -> stored_pb2.StoredRevision:
        """The current revision if `revision` is empty."""
        revision = revision or self.current(name)
        key = keys.plan_keys(name).plan
        value, current = self._database.command("HMGET", key, keys.revision_field(revision), keys.CURRENT)
        if current is None:
            raise self.not_found(name)
        if value is None:
            raise NotFoundError(
                f"{name} has no revision {revision}; its current one is {current.decode()}",
                "plan",
                Reason.REVISION_NOT_FOUND,
            )
        stored = stored_pb2.StoredRevision.FromString(value)
        stored.revision.current = current.decode() == revision
        return stored

    def names(self) -> list[str]:
        """In order. One whose registration was cut short has no revision."""
        return sorted(name.decode() for name in self._database.command("HKEYS", keys.PLANS))

    def revisions(self, name: str) -> list[chain_pb2.PlanRevision]:
        """In no order."""
        self.current(name)
        prefix = keys.revision_field("")
        fields = (field.decode() for field in self._database.command("HKEYS", keys.plan_keys(name).plan))
        return [self.get(name, field[len(prefix) :]).revision for field in fields if field.startswith(prefix)]

    def not_found(self, name: str) -> NotFoundError:
        if others := [other for other in self.names() if other != name]:
            return NotFoundError(unknown_name("registered plan", name, others), "plan", Reason.PLAN_NOT_FOUND)
        return NotFoundError(
            f"there is no registered plan {name!r}; register it first", "plan", Reason.PLAN_NOT_FOUND
        )
