"""Process capability indices with their confidence intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri, gammaln, ndtr

from seqtol_services.model.distributions import Floats
from seqtol_services.yields.estimate import Z_95

# The mean range of two normal values, to the digits of the control-chart tables that other software uses.
_D2 = 1.128
_FEW_VALUES = 25
# Overall spread this many times the short-term spread points to drift or jumps.
_UNSTABLE = 1.5


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    values: Floats  # in the order they were made
    lower: float = -math.inf
    upper: float = math.inf
    target: float | None = None
    subgroup_sizes: Sequence[int] = ()  # empty for individual values


@dataclass(frozen=True)
class Index:
    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Capability:
    mean: float | None = None
    within_sigma: float | None = None
    overall_sigma: float | None = None
    indices: Mapping[str, Index] = field(default_factory=dict)  # those defined of cp, cpk, cpm, pp and ppk
    reject_ppm: float | None = None
    outside_count: int = 0
    notes: tuple[str, ...] = ()


def equal_subgroups(count: int, size: int) -> tuple[int, ...]:
    """`count` values split into subgroups of `size`. The last holds what is left."""
    return () if size == 1 else tuple(min(size, count - start) for start in range(0, count, size))


def potential(lower: float, upper: float, sigma: float) -> float | None:
    """Cp or Pp, if it is defined."""
    return (upper - lower) / (6 * sigma) if sigma > 0 and math.isfinite(upper - lower) else None


def performance(lower: float, upper: float, mean: float, sigma: float) -> float | None:
    """Cpk or Ppk, if it is defined."""
    room = min(upper - mean, mean - lower)
    return room / (3 * sigma) if sigma > 0 and math.isfinite(room) else None


def capability(series: Series) -> Capability:
    values, lower, upper = series.values, series.lower, series.upper
    count = len(values)
    # A value on its limit is inside, though the limit was worked out as nominal plus tolerance.
    rounding = 1e-14 * np.abs(values)
    outside = int(np.count_nonzero((values < lower - rounding) | (values > upper + rounding)))
    if count < 2:
        note = "At least two values are needed."
        return Capability(float(values[0]) if count else None, outside_count=outside, notes=(note,))
    offsets = values - values[0]  # exactly 0 where the values are equal
    mean, overall = float(values[0] + offsets.mean()), float(offsets.std(ddof=1))
    within, freedom = _within_sigma(offsets, series.subgroup_sizes)
    indices = {}
    for prefix, sigma, degrees in (("c", within, freedom), ("p", overall, count - 1)):
        if (value := potential(lower, upper, sigma)) is not None:
            indices[f"{prefix}p"] = _chi_square_interval(value, degrees)
        if (value := performance(lower, upper, mean, sigma)) is not None:
            half = Z_95 * math.sqrt(1 / (9 * count) + value**2 / (2 * degrees))  # Bissell
            indices[f"{prefix}pk"] = Index(value, value - half, value + half)
    if "pp" in indices:
        target = (lower + upper) / 2 if series.target is None else series.target
        off_target = ((mean - target) / overall) ** 2
        value = (upper - lower) / (6 * math.sqrt(float(np.mean((values - target) ** 2))))
        indices["cpm"] = _chi_square_interval(value, count * (1 + off_target) ** 2 / (1 + 2 * off_target))
    ppm = None
    if "ppk" in indices:
        ppm = 1e6 * float(ndtr((lower - mean) / overall) + ndtr((mean - upper) / overall))
    return Capability(mean, within, overall, indices, ppm, outside, _notes(series, within, overall))


def _within_sigma(values: Floats, sizes: Sequence[int]) -> tuple[float, float]:
    """The short-term standard deviation and its degrees of freedom."""
    count = len(values)
    if len(sizes) in (0, count):
        # Neighbouring ranges share a value. These are the variance of one range and the covariance of two,
        # over the squared mean; a chi variable with f degrees of freedom has about 1 / (2 f - 1/2).
        ranges = count - 1
        variance, covariance = math.pi / 2 - 1, math.sqrt(3) / 2 + math.pi / 12 - 1
        relative = (ranges * variance + 2 * (ranges - 1) * covariance) / ranges**2
        return float(np.abs(np.diff(values)).mean()) / _D2, 1 / (2 * relative) + 0.25
    group = np.repeat(np.arange(len(sizes)), sizes)
    offsets = values - values[np.cumsum(sizes) - sizes][group]
    residuals = offsets - (np.bincount(group, offsets) / sizes)[group]
    freedom = count - len(sizes)
    c4 = math.sqrt(2 / freedom) * math.exp(gammaln((freedom + 1) / 2) - gammaln(freedom / 2))
    return math.sqrt(float(residuals @ residuals) / freedom) / c4, freedom


def _chi_square_interval(value: float, freedom: float) -> Index:
    lower, upper = (value * math.sqrt(chdtri(freedom, tail) / freedom) for tail in (0.975, 0.025))
    return Index(value, lower, upper)


def _notes(series: Series, within: float, overall: float) -> tuple[str, ...]:
    notes = []
    if math.isinf(series.lower) and math.isinf(series.upper):
        notes.append("There are no limits, so there are no indices.")
    if overall == 0:
        notes.append("The values do not vary; use a gauge with a finer resolution.")
    elif within == 0:
        notes.append("The values do not vary within any subgroup, so there is no Cp or Cpk.")
    elif len(series.values) < _FEW_VALUES:
        notes.append(f"There are fewer than {_FEW_VALUES} values; go by the intervals.")
    if len(series.subgroup_sizes) == 1:
        notes.append("All the values are in one subgroup, so Cp and Cpk say no more than Pp and Ppk.")
    if within and overall > _UNSTABLE * within:
        notes.append("The process drifts or jumps, so Cp and Cpk flatter it; go by Pp and Ppk.")
    return tuple(notes)
