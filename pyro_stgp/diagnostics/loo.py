"""PSIS leave-one-out (Vehtari, Gelman and Gabry, 2017), and the PIT under its weights.

Only the field forgets the row that is left out. The means and the kernel are point estimates.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special, stats

from pyro_stgp.config import Config
from pyro_stgp.diagnostics import adapter
from pyro_stgp.diagnostics.finding import CHANCE, Basis, Finding, refit_cases, verdict
from pyro_stgp.diagnostics.replicates import randomised_pit

HIGH_K, HIGH_K_SHARE = 0.7, 0.05
PIT_DISTANCE = 0.05  # the most that any quantile's level may be off
_NO_INFLUENCE = 0.01  # a range of log weights


class LeftOut(NamedTuple):
    log_weights: np.ndarray  # [row, draw]
    k: np.ndarray  # NaN where the weights are all but equal
    elpd: np.ndarray
    penalty: np.ndarray  # how much better the row scores when it is left in


def leave_out(log_likelihood: np.ndarray, weight: float) -> LeftOut:
    """From [row, draw]. A row that the fit weighted by δ is removed by dividing by pᵟ."""
    influence = weight * log_likelihood
    log_weights, k = special.log_softmax(-influence, axis=1), np.full(len(influence), np.nan)
    # k ignores scale, so it would be noise for rows that hardly touch the field.
    if (rows := np.ptp(influence, axis=1) > _NO_INFLUENCE).any():
        log_weights[rows], k[rows] = adapter.psis(influence[rows])
    elpd = special.logsumexp(log_weights + log_likelihood, axis=1)
    fitted = special.logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1])
    return LeftOut(log_weights, k, elpd, fitted - elpd)


def check_loo(left_out: dict[str, LeftOut], observed: xr.Dataset, basis: Basis) -> Finding:
    evidence, lines, faults = xr.Dataset(), [], []
    for name, (log_weights, k, elpd, penalty) in left_out.items():
        for label, values in (("pareto_k", k), ("elpd", elpd)):
            evidence[f"{name}_{label}"] = observed[name].copy(deep=False, data=values)
            evidence[f"{name}_{label}"].attrs = {}
        lines.append(
            f"For {name} the log score is {elpd.mean():.3f} ± {elpd.std() / len(k) ** 0.5:.3f} a "
            f"row ({(elpd + penalty).mean():.3f} when left in), and Pareto k is over {HIGH_K} in "
            f"{(k > HIGH_K).sum():,} of {len(k):,} rows."
        )
        # A heavy tail does harm only if it leaves few draws with weight.
        effective = 1 / np.exp(2 * log_weights).sum(1)
        bad = (k > HIGH_K) & (effective < log_weights.shape[1] / 2)
        if bad.mean() > HIGH_K_SHARE and bad.sum() > 2:
            worst = observed[name][np.argmax(np.where(bad, k, 0))]
            faults.append(
                f"The field leans so hard on {bad.mean():.0%} of the {name} rows that leaving them "
                f"out cannot be estimated, most on {worst[f'{name}_location'].item()} on "
                f"{np.datetime_as_string(worst[f'{name}_time'].values, 'D')}."
            )
    if basis == "in-sample":
        lines.append("With no latent field, leaving a row out changes nothing.")
    advice = (
        "These scores and the in-sample checks flatter the model, so judge it by `stgp backtest`. "
        "Check those counts with `stgp inspect`, or fit with fewer inducing_points."
    )
    return verdict("loo", basis, " ".join(lines), faults, advice, evidence)


def weighted_pit(
    observed: np.ndarray, drawn: np.ndarray, log_weights: np.ndarray, seed: int
) -> np.ndarray:
    """The randomised PIT of each row among its draws [row, draw] and itself."""
    count = drawn.shape[1] + 1
    weights = np.exp(log_weights) * (1 - 1 / count)
    below, equal = ((weights * f(drawn, observed[:, None])).sum(1) for f in (np.less, np.equal))
    return randomised_pit(below, equal + 1 / count, np.random.default_rng(seed)).clip(0, 1)


def check_pit(pit: np.ndarray, basis: Basis, config: Config) -> Finding:
    test, faults = stats.kstest(pit, "uniform"), []
    low, middle = (pit < 0.5).mean(), (abs(pit - 0.5) < 0.25).mean()
    if test.statistic > PIT_DISTANCE and test.pvalue < CHANCE:
        # A wrong width puts half of its error on each side.
        if abs(low - 0.5) > abs(middle - 0.5) / 2:
            faults = [f"The case forecasts run too {'high' if low > 0.5 else 'low'}."]
        else:
            faults = [f"The case forecasts are too {'wide' if middle > 0.5 else 'narrow'}."]
    summary = (
        f"Of {len(pit):,} counts, {low:.0%} are below the model's median and {middle:.0%} within "
        f"its middle half; both should be 50%. No quantile is off by more than "
        f"{100 * test.statistic:.1f} points."
    )
    cure = refit_cases(config)
    cure += ", and confirm with `stgp backtest`" * ("backtest" not in cure)
    advice = f"Do not take the quantiles at face value: {cure}."
    edges = np.linspace(0, 1, 21)
    shares = np.histogram(pit, edges)[0] / len(pit)
    evidence = xr.Dataset({"pit_share": ("pit", shares)}, {"pit": (edges[1:] + edges[:-1]) / 2})
    return verdict("pit", basis, summary, faults, advice, evidence)
