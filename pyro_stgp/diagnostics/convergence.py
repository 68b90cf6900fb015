"""Whether training had settled, by the ELBO trace. R-hat says nothing of draws from a guide."""

import math

import numpy as np
import xarray as xr

from pyro_stgp.diagnostics.finding import Finding, verdict

# Changes under both of these are trifles: for each observation, and in all.
NATS_EACH, NATS = 0.01, 5.0


def check_elbo(elbo: np.ndarray, observations: float, fit_passes: int) -> Finding:
    """`observations` counts each value by its weight, and a fresh fit may take `fit_passes`."""
    evidence = xr.Dataset({"elbo": ("epoch", elbo)}, {"epoch": np.arange(1, len(elbo) + 1)})
    longer = "Fit again with more passes: raise the option epochs (update_epochs for an update)."
    if len(elbo) < 2 <= fit_passes:  # no fit stops so early, so this was an update
        message = "An update of one pass leaves no trend to judge. A fresh fit does."
        return Finding("elbo", "training", "skipped", message, evidence=evidence)
    if len(elbo) < 2:
        fault = "One pass cannot show that training has settled."
        return verdict(
            "elbo", "training", f"The ELBO is {elbo[-1]:,.0f}.", [fault], longer, evidence
        )
    last = math.ceil((len(elbo) - 1) / 8)
    gain, loss = elbo[-1] - elbo[-1 - last], elbo.max() - elbo[-1]
    trifle, faults, advice = max(NATS_EACH * observations, NATS), [], longer
    if loss > trifle:
        faults = [f"Training ended {loss:,.0f} below its best ELBO, so it was unstable."]
        advice = "Fit again with a lower option learning_rate."
    elif gain > trifle:
        faults = ["Training was still improving when it stopped."]
    summary = (
        f"The ELBO changed by {gain / observations:+.4f} for each observation in the last "
        f"{last} of {len(elbo)} passes, to {elbo[-1]:,.0f}."
    )
    return verdict("elbo", "training", summary, faults, advice, evidence)
