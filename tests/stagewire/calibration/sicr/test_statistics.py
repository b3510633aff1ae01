import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import mannwhitneyu

from stagewire.calibration.sicr.accuracy import auc, dynamicity, roc_curve, youden_cutoff
from stagewire.calibration.sicr.definitions import NotEnoughDataError
from stagewire.calibration.sicr.logit import fit_logit
from stagewire.calibration.sicr.splitting import stratified_sample


@pytest.fixture
def dice():
    return np.random.default_rng(1)


@pytest.fixture
def scored(dice):
    scores = dice.beta(1, 6, 400).round(2)
    return scores, dice.random(400) < scores


def test_the_logit_agrees_with_statsmodels(dice):
    columns = [dice.normal(700, 50, 30_000), dice.random(30_000), (dice.random(30_000) < 0.2) * 1.0]
    event = dice.random(30_000) < expit(4 - 0.01 * columns[0] + columns[1] + 0.5 * columns[2])
    theirs = sm.Logit(event * 1.0, sm.add_constant(np.column_stack(columns))).fit(disp=False)
    ours = fit_logit([*columns, columns[1] - columns[2], np.full(30_000, 0.1)], event)
    assert ours.kept.tolist() == [0, 1, 2]
    assert [ours.intercept, *ours.coefficients] == pytest.approx(theirs.params, rel=2e-3)
    assert ours.standard_errors == pytest.approx(theirs.bse[1:], rel=2e-3)


def test_a_rare_flag_without_events_has_a_modest_coefficient(dice):
    event = dice.random(2000) < 0.1
    flag = ~event & (np.arange(2000) < 10)
    assert -5 < fit_logit([dice.random(2000), flag * 1.0], event).coefficients[1] < 0


def test_a_fit_without_a_maximum_or_without_events_is_refused(dice):
    values = dice.random(500)
    with pytest.raises(NotEnoughDataError, match="does not converge"):
        fit_logit([(values > 0.7) * 1.0], values > 0.7)
    with pytest.raises(NotEnoughDataError, match="29 events"):
        fit_logit([values], np.arange(500) < 29)
    with pytest.raises(NotEnoughDataError, match="no input varies"):
        fit_logit([np.ones(500)], values > 0.7)


def test_the_auc_is_mann_and_whitneys_and_its_interval_delongs(scored):
    scores, event = scored
    wins = (np.sign(scores[event, None] - scores[~event]) + 1) / 2
    variance = wins.mean(axis=1).var() / event.sum() + wins.mean(axis=0).var() / (~event).sum()
    found = auc(scores, event, np.arange(len(event)))
    assert found["auc"] == pytest.approx(mannwhitneyu(scores[event], scores[~event]).statistic / wins.size)
    assert found["high"] - found["auc"] == pytest.approx(1.96 * variance**0.5, rel=1e-4)
    false, true = roc_curve(scores, event, points=10_000)
    assert np.trapezoid(true, false) == pytest.approx(found["auc"])


def test_repeating_an_accounts_months_does_not_narrow_the_interval(scored):
    scores, event = scored
    account = np.arange(len(event))
    assert auc(*(np.tile(each, 5) for each in (scores, event, account))) == pytest.approx(auc(scores, event, account))


@pytest.mark.parametrize("cost_ratio", [1, 6, 20])
def test_the_cutoff_maximises_the_generalised_youden_index(scored, cost_ratio):
    scores, event = scored

    def index(cutoff):
        q = event.mean()
        return (scores[event] > cutoff).mean() + (scores[~event] <= cutoff).mean() * (1 - q) / (cost_ratio * q) - 1

    assert index(youden_cutoff(scores, event, cost_ratio)) == pytest.approx(max(map(index, scores)))


def test_dynamicity_is_the_mean_deviation_within_accounts(scored, dice):
    account = dice.integers(0, 200, 400)
    by_account = pl.DataFrame({"score": scored[0], "account": account}).group_by("account").agg(pl.std("score"))
    assert dynamicity(scored[0], account) == pytest.approx(by_account["score"].mean())


def test_a_stratified_sample_keeps_each_months_rate(dice):
    period, event = dice.integers(100, 110, 20_000), dice.random(20_000) < 0.05
    sampled = stratified_sample(period, event, 5000, seed=3)
    for month in range(100, 110):
        for outcome in (True, False):
            stratum = (period == month) & (event == outcome)
            assert abs(sampled[stratum].sum() - stratum.sum() / 4) <= 0.5
    assert (sampled != stratified_sample(period, event, 5000, seed=4)).any()
