"""Answers EvaluateCapability."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from seqtol.v1 import set_point_pb2, yield_pb2
from seqtol_services.chains.chart import Chart
from seqtol_services.model.distributions import Floats
from seqtol_services.model.errors import FailedPreconditionError, InvalidArgumentError, Reason
from seqtol_services.model.job import Job
from seqtol_services.model.number_messages import LARGEST, checked_number, optional_number
from seqtol_services.yields.capability import Series, capability, equal_subgroups
from seqtol_services.yields.reliability import requirement_columns

MAX_SERIES = 10_000


def given_response(
    request: yield_pb2.EvaluateCapabilityRequest, job: Job
) -> yield_pb2.EvaluateCapabilityResponse:
    if len(request.series) > MAX_SERIES:
        raise InvalidArgumentError(f"give at most {MAX_SERIES:,} series at a time", "series")
    size = request.subgroup_size or 1
    every = [_given_series(message, size, f"series[{index}]") for index, message in enumerate(request.series)]
    return yield_pb2.EvaluateCapabilityResponse(characteristics=map(_capability_message, every))


def stored_response(
    request: yield_pb2.EvaluateCapabilityRequest,
    revision: str,
    chart: Chart,
    newest_first: Sequence[set_point_pb2.Part],
    job: Job,
) -> yield_pb2.EvaluateCapabilityResponse:
    parts = [part for part in reversed(newest_first) if part.status.revision == revision]
    every = [
        series for series in _stored_series(chart, parts, request.subgroup_size or 1) if len(series.values)
    ]
    if not every:
        raise FailedPreconditionError(
            f"no measurement is stored for revision {revision} of {chart.plan.name!r}; record some, "
            "or name an older revision as NAME@REVISION",
            "plan",
            Reason.NO_MEASUREMENTS,
        )
    notes = [
        "An operation's values are its readings less their targets; its limits are its process tolerance."
    ]
    if others := len(newest_first) - len(parts):
        notes.append(f"Parts on other revisions of the plan were left out: {others:,}.")
    return yield_pb2.EvaluateCapabilityResponse(characteristics=map(_capability_message, every), notes=notes)


def _given_series(message: yield_pb2.Series, size: int, path: str) -> Series:
    values = np.array(message.values, dtype=np.float64)
    for index in np.flatnonzero(~(np.abs(values) <= LARGEST))[:1]:
        checked_number(values[index], f"{path}.values[{index}]")
    lower, upper = (optional_number(message, name, path) for name in ("lower", "upper"))
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if lower > upper:
        cause = (
            f"the lower limit of {message.name!r}, {lower:g}, is above its upper limit, {upper:g}; swap them"
        )
        raise InvalidArgumentError(cause, f"{path}.lower")
    sizes = tuple(message.subgroup_sizes)
    if sizes and (min(sizes) < 1 or sum(sizes) != len(values)):
        cause = f"give sizes of at least 1 that add up to the {len(values):,} values"
        raise InvalidArgumentError(cause, f"{path}.subgroup_sizes")
    target = optional_number(message, "target", path)
    return Series(message.name, values, lower, upper, target, sizes or equal_subgroups(len(values), size))


def _stored_series(chart: Chart, parts: Sequence[set_point_pb2.Part], size: int) -> Iterator[Series]:
    """A requirement's value is its own reading, or else follows from readings of its whole chain."""

    def series(name: str, values: Floats, lower: float, upper: float) -> Series:
        values = values[np.isfinite(values)]
        return Series(name, values, lower, upper, None, equal_subgroups(len(values), size))

    rows = {requirement.id: row for row, requirement in enumerate(chart.plan.requirements)}
    direct = np.full((len(rows), len(parts)), np.nan)
    readings, targets = np.full((2, len(chart.operations), len(parts)), np.nan)
    for index, part in enumerate(parts):
        for cut in part.cuts:
            targets[chart.columns[cut.set_point.operation], index] = cut.set_point.target
        for record in part.measurements:
            if record.state == set_point_pb2.MEASUREMENT_STATE_ACCEPTED:
                name = record.measurement.dimension
                table = direct[rows[name]] if name in rows else readings[chart.columns[name]]
                table[index] = record.measurement.value
    chained = chart.requirement_deviations(np.nan_to_num(readings - chart.nominal[:, None]))
    for row, requirement in enumerate(chart.plan.requirements):
        complete = np.isfinite(readings[requirement_columns(chart, row)]).all(axis=0)
        values = np.where(np.isnan(direct[row]) & complete, chart.at_nominal[row] + chained[row], direct[row])
        yield series(requirement.id, values, requirement.lower, requirement.upper)
    for operation, misses in zip(chart.operations, readings - targets, strict=True):
        # Rounded, so that a reading on its limit is not put outside by the subtraction.
        tolerance = operation.spread.tolerance
        yield series(operation.id, misses.round(12), -tolerance, tolerance)


def _capability_message(series: Series) -> yield_pb2.Capability:
    result = capability(series)
    message = yield_pb2.Capability(
        name=series.name,
        count=len(series.values),
        mean=result.mean,
        within_sigma=result.within_sigma,
        overall_sigma=result.overall_sigma,
        lower=series.lower if math.isfinite(series.lower) else None,
        upper=series.upper if math.isfinite(series.upper) else None,
        intervals={name: yield_pb2.Interval(**asdict(index)) for name, index in result.indices.items()},
        reject_ppm=result.reject_ppm,
        outside_count=result.outside_count,
        notes=result.notes,
    )
    for name, index in result.indices.items():
        setattr(message, name, index.value)
    return message
