"""Fits and curves of censored, truncated and inspected samples, against the truth and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from loopbed_analysis.field.fitting.curves import survival_curve
from loopbed_analysis.field.fitting.likelihood import FAMILIES, fit_all
from loopbed_analysis.field.records import Sample
from loopbed_core.distributions import plain

TRUE_DISTRIBUTIONS = {
    "exponential": (plain.exponential(50), {"mean": 50}),
    "gamma": (plain.Gamma(0.5, 100), {"shape": 0.5, "scale": 100}),
    "weibull": (plain.Weibull(1.7, 50), {"shape": 1.7, "scale": 50}),
    "lognormal": (plain.Lognormal(1.2, 30), {"sigma": 1.2, "median": 30}),
}
KINDS = ["censored", "late", "inspected", "late, inspected"]
IN_SCIPY = {"gamma": stats.gamma, "weibull": stats.weibull_min, "lognormal": stats.lognorm}


def drawn(distribution, seed, kind, size=150):
    """Units that are watched for a while: from new or `late`, and always or when `inspected`."""
    rng = np.random.default_rng(seed)
    life, watched = distribution.sample(rng, 20 * size), rng.uniform(0, 80, 20 * size)
    entry = rng.uniform(-20, 40, 20 * size).clip(0) * ("late" in kind)
    seen = np.flatnonzero(life > entry)[:size]
    life, watched, entry = life[seen], watched[seen], entry[seen]
    if "inspected" not in kind:
        return Sample.of_times(np.minimum(life, entry + watched), life > entry + watched, 1, entry)
    step = rng.choice([5, 10, 15], size)
    last, lower = entry + np.ceil(watched / step) * step, life - (life - entry) % step
    return Sample.of(np.minimum(lower, last), np.where(life > last, np.inf, lower + step), 1, entry)


@pytest.fixture
def fitted(dist, monkeypatch):
    for other in set(FAMILIES) - {dist}:
        monkeypatch.delitem(FAMILIES, other)
    return lambda sample: dict(fit_all(sample))[dist]


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [(KINDS[-1], 40), *(pytest.param(kind, 1000, marks=pytest.mark.verify) for kind in KINDS)],
)
@pytest.mark.parametrize("dist", TRUE_DISTRIBUTIONS)
def test_intervals_hold_the_true_parameters(dist, kind, seeds, fitted):
    distribution, truth = TRUE_DISTRIBUTIONS[dist]
    fits = [fitted(drawn(distribution, seed, kind)) for seed in range(seeds)]
    for name, value in (truth | {"mean": distribution.mean}).items():
        held = sum(each.values[name][1] <= value <= each.values[name][2] for each in fits) / seeds
        print(dist, kind, name, held)
        assert held == pytest.approx(0.95, abs=3.5 * (0.05 * 0.95 / seeds) ** 0.5)


def for_scipy(sample):
    bounds = np.repeat([sample.lower, sample.upper], sample.count.astype(int), axis=1)
    return stats.CensoredData.interval_censored(*bounds)


def closely(cost, start, args=(), disp=0):
    return optimize.fmin(cost, start, args, xtol=1e-7, ftol=1e-9, maxfun=2000, disp=disp)


def shape_and_scale(fit):
    return [value for name, (value, _, _) in fit.values.items() if name != "mean"]


@pytest.mark.parametrize("kind", ["censored", "inspected"])
@pytest.mark.parametrize("dist", IN_SCIPY)
def test_a_fit_is_scipys(dist, kind, fitted):
    sample = drawn(TRUE_DISTRIBUTIONS[dist][0], 1, kind, size=3000 if kind == "censored" else 300)
    shape, _, scale = IN_SCIPY[dist].fit(for_scipy(sample), 1, floc=0, scale=40, optimizer=closely)
    assert shape_and_scale(fitted(sample)) == pytest.approx([shape, scale], rel=1e-4)


@pytest.mark.parametrize("dist", IN_SCIPY)
def test_a_fit_with_entry_ages_is_the_best_by_scipys_distributions(dist, fitted):
    sample, distribution = drawn(TRUE_DISTRIBUTIONS[dist][0], 1, "late"), IN_SCIPY[dist]

    def cost(logs):
        given = {"loc": 0, "scale": np.exp(logs[1])}
        each = np.where(
            sample.is_censored,
            distribution.logsf(sample.lower, np.exp(logs[0]), **given),
            distribution.logpdf(sample.lower, np.exp(logs[0]), **given),
        )
        return (distribution.logsf(sample.entry, np.exp(logs[0]), **given) - each) @ sample.count

    best = np.exp(closely(cost, [0.1, 4]))
    assert shape_and_scale(fitted(sample)) == pytest.approx(best, rel=1e-4)


def test_the_curve_of_censored_times_is_scipys():
    sample = drawn(plain.Weibull(0.7, 300), 1, "censored", size=5000)
    curve = survival_curve(sample)
    assert curve.left == pytest.approx(stats.ecdf(for_scipy(sample)).sf.evaluate(curve.times))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_curve_follows_the_true_distribution(kind):
    distribution = TRUE_DISTRIBUTIONS["weibull"][0]
    curve = survival_curve(drawn(distribution, 1, kind, size=5000))
    assert curve.method == ("Turnbull" if "inspected" in kind else "Kaplan-Meier")
    assert curve.left == pytest.approx(np.exp(distribution.log_sf(curve.times)), abs=0.06)
