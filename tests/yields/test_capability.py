import math

import numpy as np
import pytest

from seqtol_services.yields.capability import Series, capability, equal_subgroups
from seqtol_services.yields.ratings import capability_score, reject_ppm


def values_of(result):
    return {name: index.value for name, index in result.indices.items()}


def test_indices_of_individual_values_by_hand():
    result = capability(Series("d", np.array([9.0, 11, 10, 12, 8]), 4, 19))
    within, overall = (2 + 1 + 2 + 4) / 4 / 1.128, math.sqrt(2.5)
    assert values_of(result) == pytest.approx(
        {
            "cp": 2.5 / within,
            "cpk": 2 / within,
            "pp": 2.5 / overall,
            "ppk": 2 / overall,
            "cpm": 2.5 / math.sqrt(2 + 1.5**2),
        }
    )


def test_subgroups_pool_the_spread_within_them():
    values = np.array([1.0, 2, 3, 11, 13, 15, 30])
    result = capability(Series("d", values, 0, 40, subgroup_sizes=equal_subgroups(7, 3)))
    assert result.within_sigma == pytest.approx(math.sqrt((2 + 8) / 4) / 0.9400, rel=1e-4)  # c4(5), tabled
    assert any("drifts" in note for note in result.notes)


@pytest.mark.parametrize("size", [1, 5])
def test_the_intervals_cover_the_true_indices(size):
    truth = {"cp": 4 / 3, "pp": 4 / 3, "cpk": 1.0, "ppk": 1.0, "cpm": 4 / 3 / math.sqrt(2)}
    covered = dict.fromkeys(truth, 0)
    for values in np.random.default_rng(0).normal(1, 1, (2000, 40)):
        for name, index in capability(
            Series("d", values, -4, 4, None, equal_subgroups(40, size))
        ).indices.items():
            covered[name] += (index.lower <= truth[name] <= index.upper) / 2000
    assert covered == pytest.approx(dict.fromkeys(truth, 0.95), abs=0.017)


def test_one_limit_gives_only_the_one_sided_indices():
    result = capability(Series("d", np.array([1.0, 2, 3]), upper=4))
    assert values_of(result) == pytest.approx({"cpk": 2 * 1.128 / 3, "ppk": 2 / 3})
    assert result.reject_ppm == pytest.approx(22_750.13)


@pytest.mark.parametrize(
    ("values", "limits", "cause"),
    [
        ([0.1] * 7, (0, 1), "do not vary"),
        ([0.5], (0, 1), "two values"),
        ([], (0, 1), "two values"),
        ([1, 2], (), "no limits"),
    ],
)
def test_an_undefined_index_is_absent_with_the_cause(values, limits, cause):
    result = capability(Series("d", np.array(values, dtype=float), *limits))
    assert not result.indices
    assert cause in result.notes[0]


def test_a_value_on_its_limit_is_inside():
    assert capability(Series("d", np.array([0.3, 0.8, 0.81]), 0.1 + 0.2, 0.1 + 0.7)).outside_count == 1


@pytest.mark.parametrize(("operator", "score", "ppm"), [(90, 64.16, 2389), (60, 55.33, 13_975)])
def test_ratings_give_altarazi_s_scores_and_rejects(operator, score, ppm):
    # The memberships of table 5.5 are those of a machine rated 30.
    found = capability_score([30, operator, 70, 90], [0.40, 0.25, 0.20, 0.15])
    assert round(found, 2) == score
    assert reject_ppm(found) == pytest.approx(ppm, rel=0.002)
