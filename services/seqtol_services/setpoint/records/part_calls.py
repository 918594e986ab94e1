"""Runs a call on a part as one transaction: its record, its tools, its event and its answer."""

import threading
import uuid
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from seqtol.v1 import set_point_pb2 as pb
from seqtol_services.chains.chain_messages import unit_message
from seqtol_services.model.errors import FailedPreconditionError, InvalidArgumentError
from seqtol_services.model.names import check_name
from seqtol_services.runtime.resources import Resources
from seqtol_services.runtime.store import keys as layout
from seqtol_services.runtime.store.answers import fingerprint_of, first_answer, save_answer
from seqtol_services.runtime.store.plans import split_reference
from seqtol_services.runtime.store.transaction import OvertakenError, Transaction, until_committed
from seqtol_services.setpoint.records.changes import get_set_points
from seqtol_services.setpoint.records.controllers import controller_of
from seqtol_services.setpoint.records.memory import PlanMemory
from seqtol_services.setpoint.records.part import OpenPart
from seqtol_services.setpoint.records.part_metrics import count_part
from seqtol_services.setpoint.records.part_queries import part_not_found
from seqtol_services.setpoint.records.part_writes import announce, save_part
from seqtol_services.setpoint.records.plan_state import PlanState
from seqtol_services.setpoint.records.status import update_status
from seqtol_services.stored.v1.stored_pb2 import StoredPart

_Request = TypeVar(
    "_Request",
    pb.GetSetPointsRequest,
    pb.RecordMeasurementsRequest,
    pb.RecordCutsRequest,
    pb.VoidMeasurementRequest,
)
_LOCKS = 1_024
_REMEMBERED_PLANS = 32


class _Call(NamedTuple):
    request: Any
    change: Callable[[OpenPart, Any], set[int]]
    caller: str
    name: str
    revision: str
    situation: tuple[str, str]  # the machine and the dimension
    request_id: str | None


class _Seen(NamedTuple):
    """What an attempt takes to be stored."""

    record: bytes | None
    current: bytes | None  # the plan's revision
    state: Mapping[str, bytes | None]
    guessed: bool = False


class PartCalls:
    def __init__(self, resources: Resources) -> None:
        self._database, self._charts, self._metrics = resources.database, resources.charts, resources.metrics
        # Correctness comes from Redis. These only keep this process's threads from overtaking each other.
        self._locks = [threading.Lock() for _ in range(_LOCKS)]
        self._memory: Callable[[str], PlanMemory] = lru_cache(_REMEMBERED_PLANS)(lambda name: PlanMemory())

    def preview(self, request: pb.PreviewSetPointsRequest) -> pb.PartStatus:
        check_name(request.machine, "machine", required=False)
        name, revision = self._charts.resolved(request.plan)
        part = self._new_part(name, revision, "", PlanState(self._database, layout.plan_keys(name)), "")
        update_status(part, part.settle(get_set_points(part, request)))
        self._database.await_replicas(part.plan.keys.state)
        return part.status

    def run(
        self,
        request: _Request,
        change: Callable[[OpenPart, _Request], set[int]],
        caller: str,
        dimension: str = "",
    ) -> pb.PartStatus:
        """`dimension` is one that the call is about; calls about the same one tend to need the same tool."""
        name, revision = split_reference(request.plan)
        machine: str = getattr(request, "machine", "")
        check_name(request.part, "part")
        check_name(machine, "machine", required=False)
        request_id = getattr(request, "request_id", None)
        if request_id is not None:
            check_name(request_id, "request_id", required=False)
            # Redis may get a commit twice, so even a caller that never retries needs an id.
            request_id = request_id or uuid.uuid4().hex
        call = _Call(request, change, caller, name, revision, (machine, dimension), request_id)
        memory = self._memory(name)
        with self._locks[hash((name, call.situation) if dimension else request.part) % _LOCKS]:
            # Only a call with an id always commits, and so finds out if its guess was wrong.
            if (record := memory.take_part(request.part)) and request_id:
                try:
                    guess = _Seen(record, memory.current, memory.state, guessed=True)
                    return self._attempt(call, memory, guess)
                except OvertakenError:
                    memory.guessed_wrong()
                except (InvalidArgumentError, FailedPreconditionError):
                    pass  # it may not hold of what is really stored
            return until_committed(lambda: self._read_and_attempt(call, memory))

    def _read_and_attempt(self, call: _Call, memory: PlanMemory) -> pb.PartStatus:
        keys = layout.plan_keys(call.name)
        key, fields = keys.part(call.request.part), memory.likely_fields.get(call.situation, [layout.STREAK])
        (read, answer), current, values = self._database.pipeline(
            key,
            [
                ("HMGET", key, layout.RECORD, layout.request_field(call.request_id or "")),
                ("HGET", keys.plan, layout.CURRENT),
                ("HMGET", keys.state, *fields),
            ],
        )
        if answer:
            status = pb.PartStatus.FromString(first_answer(answer, fingerprint_of(call.request)))
            self._database.await_replicas(key)
            return status
        memory.current = current
        return self._attempt(call, memory, _Seen(read, current, dict(zip(fields, values, strict=True))))

    def _attempt(self, call: _Call, memory: PlanMemory, seen: _Seen) -> pb.PartStatus:
        part = self._opened(call, seen)
        status, readings = part.status, len(part.record.measurements)
        state_before, said_before = status.state, status.SerializeToString()
        update_status(part, part.settle(call.change(part, call.request)))
        if status.HasField("margin"):
            for measurement in part.record.measurements[readings:]:
                measurement.margin = status.margin
        answer, key, record = status.SerializeToString(), part.plan.keys.part(call.request.part), seen.record

        if call.request_id is None and answer == said_before and part.stored.SerializeToString() == record:
            self._database.await_replicas(key)
        else:
            transaction = Transaction(self._database)
            if seen.guessed:
                transaction.check(part.plan.keys.plan, {layout.CURRENT: seen.current})
                part.plan.check(transaction)
            record = save_part(transaction, part, key, seen.record, state_before)
            if call.request_id is not None:
                field = layout.request_field(call.request_id)
                save_answer(transaction, key, field, fingerprint_of(call.request), answer)
            if answer != said_before:
                announce(transaction, part)
            transaction.commit()
            count_part(self._metrics, part, state_before)
        memory.keep_state(call.situation, part.plan.used)
        if record and status.state == pb.PART_STATE_IN_PROCESS:
            memory.keep_part(call.request.part, record)
        return status

    def _opened(self, call: _Call, seen: _Seen) -> OpenPart:
        if seen.current is None:
            raise self._charts.plans.not_found(call.name)
        plan = PlanState(self._database, layout.plan_keys(call.name), seen.state)
        revision = call.revision or seen.current.decode()
        if not seen.record:
            if isinstance(call.request, pb.VoidMeasurementRequest):
                raise part_not_found(call.name, call.request.part)
            return self._new_part(call.name, revision, call.request.part, plan, call.caller)
        stored = StoredPart.FromString(seen.record)
        first = stored.part.status.revision
        part = OpenPart(controller_of(self._charts, call.name, first), stored, plan, call.caller)
        if first != revision:
            part.notes.append(f"This part stays on revision {first}, which it started with.")
        return part

    def _new_part(self, name: str, revision: str, part_id: str, plan: PlanState, caller: str) -> OpenPart:
        controller, stored = controller_of(self._charts, name, revision), StoredPart()
        status = stored.part.status
        status.plan, status.revision, status.part, status.unit = (
            name,
            revision,
            part_id,
            unit_message(controller.chart),
        )
        part = OpenPart(controller, stored, plan, caller)
        stored.part.create_time.CopyFrom(part.now)
        return part
