"""A quick part of the study that ``benchmarks.sublinear`` runs over 200 seeds."""

import numpy as np
import pytest

from benchmarks import sublinear_cases as cases


def check_estimates(case, seeds):
    answers, truth = list(case.trials(seeds)), case.truth
    unit = truth if case.sketch == "mst_estimate" else case.graph.vertices
    estimates = np.array([answer.result["estimate"] for answer in answers])
    covered = [answer.guarantee["low"] <= truth <= answer.guarantee["high"] for answer in answers]
    widths = [answer.guarantee["high"] - answer.guarantee["low"] for answer in answers]
    assert all(answer.result["rate"] < 0.7 and not answer.warnings for answer in answers)
    assert np.abs(estimates - truth).max() <= case.options.get("epsilon", 0.25) * unit, case.title
    assert np.mean(covered) >= 0.9 and max(widths) < 0.6 * unit, case.title


def check_verdicts(case, seeds):
    results = [answer.result for answer in case.trials(seeds)]
    assert [result["accept"] for result in results] == [not case.is_far] * seeds, case.title
    assert results[0]["rate"] < 0.7


def name_of(case):
    return f"{case.sketch}-{case.title}"


@pytest.mark.parametrize("case", list(cases.estimators()), ids=name_of)
def test_estimates(case):
    check_estimates(case, 20)


@pytest.mark.parametrize("case", list(cases.testers()), ids=name_of)
def test_verdicts(case):
    check_verdicts(case, 5)


def test_estimates_on_real_graphs(data):
    listed = list(cases.real_estimators(data))
    assert listed[0].truth == 355
    for case in listed:
        check_estimates(case, 20)


def test_verdicts_on_real_graphs(data):
    for case in cases.real_testers(data):
        check_verdicts(case, 5)
