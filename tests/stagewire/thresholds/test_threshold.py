import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from stagewire.thresholds.asset_values import Brownian, Discrete, ShiftedExponential

NORMAL = NormalDist()
MATRIX = "from,A,B,C,D\nA,0.9,0.08,0.019,0.001\nB,0.05,0.85,0.09,0.01\nC,0,0.1,0.7,0.2\nD,0,0,0,1\n"


@pytest.fixture
def threshold(cli):
    return lambda line, *more: cli("sicr", "threshold", *line.split(), *more, "--json")


def simulated(paths, threshold, dates, years):
    """The paper's (1) and (2), from values at the start, at each date, and at the end."""
    above, weights = paths[:, :-1] > threshold, years - 1 - dates
    return above[paths[:, -1] < 0, 1:].mean(0) @ weights, (above[:, 1:] != above[:, :-1]).mean(0) @ weights


@pytest.mark.parametrize(("weight", "expected"), [(4, 2.886), (5.5, 2.208), (6, 2.024), (6.5, 1.854)])
def test_the_brownian_optimum_is_that_of_the_papers_formula(threshold, weight, expected):
    result = threshold(f"--pd 0.05 --years 10 --weight {weight}").json

    assert result["threshold"] == pytest.approx(expected, abs=6e-4)
    assert result["distance_to_default"] == pytest.approx(5.2015, abs=5e-5)
    assert result["objective"] == pytest.approx(result["recognition"] + weight * result["volatility"])
    assert result["triggers"][4] == {"age": 5, "lifetime_pd": pytest.approx(NORMAL.cdf(-expected / 5**0.5), abs=1e-4)}


@pytest.mark.parametrize(("years", "per_year"), [(10, 1), (3.5, 4)])
def test_both_brownian_parts_agree_with_simulated_paths(years, per_year):
    loan = Brownian.of_pd(0.1, years, per_year)
    steps = np.diff([0, *loan.dates, years])
    walks = (np.random.default_rng(0).normal(size=(300_000, len(steps))) * steps**0.5).cumsum(1)
    paths = loan.distance + np.pad(walks, ((0, 0), (1, 0)))
    for level in (0.2 * loan.distance, 0.8 * loan.distance):
        assert loan.parts(level) == pytest.approx(simulated(paths, level, loan.dates, years), rel=0.025)


@pytest.mark.parametrize(("pd", "years", "per_year"), [(1e-5, 30, 1), (0.02, 2.5, 1), (0.3, 7, 1), (0.05, 4, 4)])
@pytest.mark.parametrize("weight", [0.5, 2.5, 8])
def test_no_brownian_threshold_is_better_than_the_optimum(pd, years, per_year, weight):
    loan = Brownian.of_pd(pd, years, per_year)
    heights = [np.dot(loan.parts(level), [1, weight]) for level in np.linspace(0, loan.distance, 30)]
    assert np.dot(loan.parts(loan.optimum(weight)), [1, weight]) <= min(heights) + 1e-9


def test_proposition_2_gives_the_shifted_exponentials_optimum(threshold):
    result = threshold("--process exponential --distance 3.5 --theta 14 --delta -3.6 --weight 3").json
    assert (round(result["pd"], 6), round(result["threshold"], 4)) == (0.029339, 2.3101)
    by_pd = threshold(f"--process exponential --pd {result['pd']} --theta 14 --delta -3.6 --weight 3").json
    assert by_pd["distance_to_default"] == pytest.approx(3.5)

    loan = ShiftedExponential(3.5, 10, 14, -3.6)
    found = minimize_scalar(lambda level: np.dot(loan.parts(level), [1, 3]), bounds=(0, 3.5))
    assert found.x == pytest.approx(2.3101, abs=1e-3)
    low, high = ((1 - math.exp(each / 14)) / loan.pd for each in (3.5 - 3.6, -3.6))  # condition (6)
    assert [loan.optimum(weight) for weight in (0.99 * low, 1.01 * high, 100)] == [3.5, 0, 0]
    assert 0 < loan.optimum(0.99 * high) < loan.optimum(1.01 * low) < 3.5


@pytest.mark.parametrize("distance", [3.5, 5.0])
def test_both_exponential_parts_agree_with_simulated_paths(distance):
    walks = (np.random.default_rng(0).exponential(5, (1_000_000, 2)) - 3.6).cumsum(1)
    paths, loan = distance + np.pad(walks, ((0, 0), (1, 0))), ShiftedExponential(distance, 10, 5, -3.6)
    for level in (0.5, 2.0):
        assert loan.parts(level) == pytest.approx(simulated(paths, level, np.array([5]), 10), rel=0.02)


@pytest.mark.parametrize(("weight", "interval", "height"), [(0.5, [2, 3], 0.95), (1, [0, 3], 1), (2, [0, 2], 1)])
def test_two_increments_give_the_intervals_of_section_4_1(threshold, weight, interval, height):
    line = "--process discrete --distance 3 --increments 1,-1 --last-increments 5,-5 --probabilities 0.9,0.1"
    result = threshold(line, "--weight", weight).json
    assert [result["threshold"], result["threshold_below"]] == interval
    assert (result["pd"], result["objective"]) == pytest.approx((0.1, 4 * height))


def test_general_increments_agree_with_all_their_paths():
    steps, twentieths = [-5, -3, -1, 2], [1, 2, 5, 12]
    draws = np.repeat(steps, twentieths)
    paths = np.array([[6, 6 + first, 6 + first + last] for first in draws for last in draws])
    loan = Discrete(6, 8, steps, steps, [each / 20 for each in twentieths])
    parts = {level: simulated(paths, level, np.array([4]), 8) for level in range(6)}

    assert all(loan.parts(level) == pytest.approx(each) for level, each in parts.items())
    optima = [min(parts, key=lambda level: np.dot(parts[level], [1, weight])) for weight in (1, 5, 20)]
    assert [loan.optimum(weight) for weight in (1, 5, 20)] == optima == [3, 1, 0]


def test_without_a_weight_the_pd_triples_at_half_the_term(threshold, tmp_path):
    result = threshold("--pd 0.05 --report", tmp_path / "page.html").json
    assert result["weight"] == result["stress_test_weight"] and 4 < result["weight"] < 5.5
    assert result["triggers"][4]["lifetime_pd"] == pytest.approx(0.15)
    assert "Against the EU stress test" in (tmp_path / "page.html").read_text()


def test_the_distances_of_section_5_2():
    assert [round(Brownian.of_pd(*each).distance, 3) for each in ((0.0147, 10), (0.0285, 9))] == [6.888, 5.710]


def test_a_transition_matrix_gives_the_share_reclassified(threshold, tmp_path):
    (tmp_path / "matrix.csv").write_text(MATRIX)
    result = threshold(
        "--years 3 --weight 6 --report", tmp_path / "page.html", "--transitions", tmp_path / "matrix.csv"
    )

    two_year_pd_of_b = 0.01 + 0.05 * 0.001 + 0.85 * 0.01 + 0.09 * 0.2
    cutoffs = {(each["rating"], each["downgrade_to"]): each for each in result.json["cutoffs"]}
    assert cutoffs["A", "B"]["threshold"] == pytest.approx(-(2**0.5) * NORMAL.inv_cdf(two_year_pd_of_b))
    assert [each["reclassified"] for each in cutoffs.values()] == pytest.approx([0.1, 0.02, 0.1])
    best = result.json["ratings"][0]
    assert cutoffs["A", "C"]["threshold"] < best["threshold"] < cutoffs["A", "B"]["threshold"]
    assert best["reclassified"] == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["jlt_1997", "sp_1981_2016_multi_year_pct", "sp_1981_2016_one_year_by_modifier_pct"])
def test_published_matrices_reclassify_more_of_the_worse_grades(threshold, public_data, name):
    result = threshold("--transitions", public_data(f"{name}.csv"), "--weight", 6).json
    rates = {each["rating"]: each["reclassified"] for each in result["cutoffs"] if each["downgrade_to"] == "B"}
    assert rates["A"] < rates["BBB"] < rates["BB"] < 0.2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--weight 6", "either --pd"),
        ("--pd 5", "above 0 and below 1"),
        ("--pd nan", "above 0 and below 1"),
        ("--pd 0.6 --weight 6", "no distance to default"),
        ("--pd 0.3", "none matches"),
        ("--pd 0.05 --years 2", "above 2"),
        ("--pd 0.05 --theta 3", "does not go with"),
        ("--distance 90 --weight 6", "never defaults"),
        ("--process exponential --distance 9 --theta 14 --delta -3.6 --weight 3", "between 0 and 7.2"),
        ("--process discrete --distance 3 --increments 1,-2 --probabilities 0.5,0.4 --weight 1", "sum to 0.9"),
    ],
)
def test_a_loan_outside_the_model_gets_a_message(threshold, line, message):
    outcome = threshold(line)
    assert outcome.status == 2 and message in outcome.err and not outcome.out


def test_a_wrong_matrix_gets_a_message(threshold, tmp_path):
    (tmp_path / "matrix.csv").write_text(MATRIX.replace("0.85", "8.5"))
    assert "row of B" in threshold("--transitions", tmp_path / "matrix.csv").err
