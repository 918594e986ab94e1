"""Records one file's readings: every part is checked against the server before any is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from seqtol._ingest.mapping import PartValues, Value, mapped
from seqtol._ingest.receipts import Origin
from seqtol._registered import RegisteredPlan
from seqtol.errors import CallError, FileError
from seqtol.offsets._file import OffsetFile
from seqtol.offsets._values import check_unit, command_behind
from seqtol.readers import Reading
from seqtol.v1 import set_point_pb2
from seqtol.v1.set_point_pb2 import Cut, Measurement, MeasurementRecord, Part, PartStatus

_REFUSALS = ("INVALID_ARGUMENT", "ALREADY_EXISTS", "FAILED_PRECONDITION", "OUT_OF_RANGE")
_NEW = Origin()


class Settings(NamedTuple):
    """What the user says of the files."""

    part: str = ""
    unit: str = ""
    machine: str = ""
    remeasure: bool = False


@dataclass
class Submission:
    """What one file holds for one part."""

    part: str
    measurements: list[Measurement] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)  # made before those, and not measured
    repeated: list[str] = field(default_factory=list)  # dimensions whose reading the server already has
    late: bool = False  # the part was already finished or lost, so it is not at the machine
    status: PartStatus | None = None  # once it is recorded


class Batch(NamedTuple):
    source: str
    submissions: list[Submission]
    unmapped: list[str]
    unread: list[str]  # parts that the file names, with no reading that the plan knows


def prepared(
    plan: RegisteredPlan,
    readings: list[Reading],
    source: str,
    settings: Settings,
    offsets: OffsetFile | None,
    *,
    origin: Origin = _NEW,
    unsent: Sequence[Batch] = (),
) -> Batch:
    """What recording the readings would send. It changes nothing, and raises FileError for a faulty file.

    `unsent` are the earlier files of a dry run.
    """
    parts, unmapped = mapped(plan.plan, readings, source, part=settings.part, unit=settings.unit)
    if not parts and not unmapped:
        raise FileError(source, None, "has no measured values; export it again after measuring")
    if not parts:
        names = ", ".join(map(repr, unmapped[:10])) + (" and more" if len(unmapped) > 10 else "")
        cause = f"the plan knows none of its characteristics ({names}); map them under `characteristics`"
        raise FileError(source, None, cause)
    submissions, new_parts = [], []
    for part, values in parts.items():
        try:
            record = plan.part(part)
        except CallError as error:
            raise _refusal(error, source, part) from None
        if record is None:
            new_parts.append(part)
        else:
            check_unit(plan.plan, record.status)
        earlier = [s for batch in unsent for s in batch.submissions if s.part == part]
        submission = _new_readings(part, values, _after(record, earlier), source, settings.remeasure, origin)
        submission.late = record is not None and record.status.state != set_point_pb2.PART_STATE_IN_PROCESS
        if submission.measurements and (offsets or values.applied_offsets):
            _add_commands(
                plan, submission, values, record or Part(), offsets.commands(part) if offsets else {}
            )
        if submission.measurements:
            own_plan = plan if record is None else plan.at_revision(record.status.revision)
            _check_order(own_plan, submission, record or Part(), earlier, source)
        submissions.append(submission)
    if clash := plan.case_clash([s.part for batch in unsent for s in batch.submissions] + new_parts):
        raise FileError(source, None, clash)
    named = dict.fromkeys(settings.part or reading.part for reading in readings)
    return Batch(source, submissions, unmapped, [part for part in named if part not in parts])


def record(plan: RegisteredPlan, batch: Batch, machine: str, offsets: OffsetFile | None) -> None:
    """Sends a batch, and fills in the status of each part that had a new reading."""
    for submission in batch.submissions:
        if not submission.measurements:
            continue
        part = submission.part
        if offsets and not submission.late:
            offsets.expect(part)
        try:
            if submission.cuts:
                plan.client.record_cuts(plan.reference, part, submission.cuts, machine=machine)
            submission.status = plan.client.record_measurements(
                plan.reference, part, submission.measurements, machine=machine
            )
        except CallError as error:
            sent = sum(other.status is not None for other in batch.submissions)
            raise _refusal(error, batch.source, part, sent) from None
        if offsets:
            offsets.recorded(plan, part, late=submission.late)
    if offsets:
        offsets.notice(plan, [submission.part for submission in batch.submissions if submission.status])
        offsets.notice_unread(plan, batch.unread)


def _refusal(error: CallError, source: str, part: str, sent: int = 0) -> Exception:
    """The file's fault if the server refused what it holds, and otherwise the error itself."""
    if error.code.name not in _REFUSALS:
        return error
    before = f"after recording {sent} of its parts, " if sent else ""
    cause = f"{before}the server refused part {part[:80]!r}: {error.message}"
    if error.reason == "COMMAND_UNLIKELY":
        cause += (
            ". Check the offset, and if the control really had it, give it to `seqtol measure` or `cut` with "
            "--command and --confirm"
        )
    return FileError(source, None, cause)


def _check_order(
    plan: RegisteredPlan, submission: Submission, record: Part, earlier: list[Submission], source: str
) -> None:
    """The server would refuse this part too, but only once the parts before it in the file were recorded."""
    read = {measurement.dimension for measurement in submission.measurements}
    made = {cut.set_point.operation for cut in record.cuts} | {cut.operation for cut in submission.cuts}
    made |= {measurement.dimension for other in earlier for measurement in other.measurements}
    made |= plan.operations_behind(made | read)
    operations = plan.plan.operations
    read |= {operation.same_as for operation in operations if operation.id in read}
    made |= {operation.same_as for operation in operations if operation.id in made}
    skipped: list[str] = []
    fault = ""
    for operation in operations:
        if operation.same_as:
            continue
        if operation.id in made:
            skipped, fault = [], ""
        elif operation.id in read:
            fault = fault or (f"{operation.id!r} but none of {', '.join(skipped)}" if skipped else "")
        elif operation.measured or not operation.HasField("measured"):
            skipped.append(operation.id)
    if fault:
        cause = (
            f"part {submission.part!r} has a reading of {fault} before it; record what is missing first, use "
            "`seqtol cut` if it comes later, or set `measured: false` if it never does"
        )
        raise FileError(source, None, cause)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12, abs_tol=1e-12)


def _is_among(value: Value, history: list[MeasurementRecord]) -> bool:
    return any(_same(value.value, entry.measurement.value) for entry in history)


def _after(record: Part | None, unsent: list[Submission]) -> Part:
    """A part's readings as they would be after the earlier files of a dry run."""
    if not unsent:
        return record or Part()
    after = Part()
    after.CopyFrom(record or Part())
    for measurement in (measurement for submission in unsent for measurement in submission.measurements):
        for entry in after.measurements:
            if entry.measurement.dimension == measurement.dimension:
                entry.state = set_point_pb2.MEASUREMENT_STATE_REPLACED
        after.measurements.add(measurement=measurement, state=set_point_pb2.MEASUREMENT_STATE_ACCEPTED)
    return after


def _new_readings(
    part: str, values: PartValues, record: Part, source: str, remeasure: bool, origin: Origin
) -> Submission:
    """The value that a dimension has now is a repeat. One that it had before is, if its file is the same."""
    submission = Submission(part)
    for dimension, (*earlier, last) in values.measured.items():
        history = [entry for entry in record.measurements if entry.measurement.dimension == dimension]
        states = {entry.state: entry.measurement.value for entry in history}
        rivals = [v.value for v in earlier if not _same(v.value, last.value) and not _is_among(v, history)]
        held = states.get(set_point_pb2.MEASUREMENT_STATE_HELD)
        accepted = states.get(set_point_pb2.MEASUREMENT_STATE_ACCEPTED)
        present = accepted if held is None else held
        repeated = present is not None and _same(present, last.value)
        by_hand = f"`seqtol measure PLAN --part ID {dimension}={last.value!r}"
        if not repeated and _is_among(last, history):
            repeated = last.position < origin.repeats
            if not repeated and _may_be_old(dimension, values, record, origin):
                cause = (
                    f"{dimension!r} of part {part!r} is {last.value!r}, as in a reading that was since voided "
                    "or measured again, and this may be that file once more; if it is a new reading, record it "
                    f"with {by_hand} --remeasure`"
                )
                raise FileError(source, last.line, cause)
        if accepted is not None and not repeated and held is None:
            rivals.append(accepted)
        if rivals and not remeasure:
            recut = f"if it was cut again, record that with {by_hand} --recut`"
            again = "if it was only measured again, give --remeasure"
            is_lost = record.status.state == set_point_pb2.PART_STATE_LOST
            advice = f"the part is lost: {recut}; {again}" if is_lost else f"{again}; {recut}"
            cause = f"{dimension!r} of part {part!r} is {last.value!r} here, but was {rivals[-1]!r} before; "
            raise FileError(source, last.line, cause + advice)
        if repeated:
            submission.repeated.append(dimension)
        else:
            submission.measurements.append(
                Measurement(dimension=dimension, value=last.value, remeasure=present is not None)
            )
    return submission


def _may_be_old(dimension: str, values: PartValues, record: Part, origin: Origin) -> bool:
    """Whether the file looks like an earlier one, repeats other readings, or is older than this value's record."""
    if origin == _NEW:
        return False
    matches = [
        entry
        for entry in record.measurements
        if (given := values.measured.get(entry.measurement.dimension)) and _is_among(given[-1], [entry])
    ]
    return values.measured[dimension][-1].position < origin.lookalikes or any(
        entry.measurement.dimension != dimension or origin.modified <= entry.create_time.ToNanoseconds() / 1e9
        for entry in matches
    )


def _add_commands(
    plan: RegisteredPlan, submission: Submission, values: PartValues, record: Part, written: dict[str, float]
) -> None:
    """Tells the server what the control really ran: its own word, or else what the offset file held."""
    operations = {operation.id: operation for operation in plan.plan.operations}
    nominals = {dimension.operation: dimension.nominal for dimension in plan.chains.working_dimensions}
    recorded = {cut.set_point.operation for cut in record.cuts}
    commands = {name: command for name, command in written.items() if name not in recorded}
    for name, value in values.applied_offsets.items():
        commands[name] = command_behind(value, operations[name].offset, nominals[name], plan.plan)
    measured = {measurement.dimension for measurement in submission.measurements}
    for measurement in submission.measurements:
        if measurement.dimension in commands:
            measurement.command = commands[measurement.dimension]
    # A reading shows that its operations, and all before them, have been cut.
    shown = measured | plan.operations_behind(measured)
    last = max((step for step, name in enumerate(operations) if name in shown), default=-1)
    made = [name for name in list(operations)[: last + 1] if name in commands and name not in recorded]
    if not measured.issuperset(made):
        submission.cuts = [Cut(operation=name, command=commands[name]) for name in made]
