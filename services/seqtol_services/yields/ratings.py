"""Altarazi's fuzzy evaluation of process capability from an expert's ratings."""

from collections.abc import Sequence

import numpy as np

# Ratings up to 20 are wholly incapable, from 40 to 60 wholly capable, and from 80 wholly very capable.
_CORNERS = (20.0, 40.0, 60.0, 80.0)
_LEVELS_AT_CORNERS = ((1, 0, 0, 0), (0, 1, 1, 0), (0, 0, 0, 1))
_PPM_AT_CORNERS = (300_000, 50_000, 3_000, 50)
_GRADES = np.arange(10.0, 101.0, 10.0)
# How far each level belongs to each grade.
_GRADES_OF_LEVELS = np.array(
    [
        [1.0, 1.0, 0.5, 0.2, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.5, 0.8, 1.0, 1.0, 0.5, 0.2, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 0.8, 1.0, 1.0],
    ]
)


def capability_score(ratings: Sequence[float], weights: Sequence[float]) -> float:
    """The centre of gravity of the grades that the weighted ratings belong to."""
    memberships = np.array([np.interp(ratings, _CORNERS, level) for level in _LEVELS_AT_CORNERS])
    grades = memberships @ np.asarray(weights) @ _GRADES_OF_LEVELS
    return float(grades @ _GRADES / grades.sum())


def reject_ppm(score: float) -> float:
    """Straight between the reject rates that define the levels, and flat outside them."""
    return float(np.interp(score, _CORNERS, _PPM_AT_CORNERS))
