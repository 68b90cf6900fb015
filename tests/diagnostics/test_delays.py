import copy

import numpy as np
import pandas as pd
import pytest
import torch

import pyro_stgp as stgp
from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.diagnostics.delays import check_delays, completeness

QUICK = {"horizons": [1], "epochs": 1, "latent_field": False, "progress": False}


def published(first_shares, restated=None):
    """A vintage for each share of its last week. The week before is at 90%, and the rest final."""
    weeks = pd.date_range("2021-01-02", periods=12 + len(first_shares), freq="7D")
    rows = []
    for number, first in enumerate(first_shares):
        size = 1000 * (2 if restated is not None and number >= restated else 1)
        shares = [*[1] * (11 + number), 0.9, first]
        date = weeks[len(shares) - 1] + pd.Timedelta(days=2)
        rows += [(date, weeks[k], i, round(size * x)) for k, x in enumerate(shares) for i in "ab"]
    cases = pd.DataFrame(rows, columns=["as_of", "week_end", "id", "new_cases"])
    return stgp.prepare(cases, pd.DataFrame({"id": ["a", "b"], "lon": [9, 10], "lat": [45, 46]}))


def test_completeness_is_recovered_without_the_restatement():
    cube = published([0.5, 0.6, 0.6, 0.7, 0.7], restated=2)
    found = completeness(cube)
    np.testing.assert_allclose(found["completeness"], [[0.5, 0.9], [0.6, 0.9], [0.7, 0.9]], 1e-5)
    assert found["restated"].values == cube["cases_vintage"].values[2]


@pytest.mark.parametrize(
    ("shares", "options", "status", "text"),
    [
        ([0.6] * 6, {}, "ok", "hold 60%, 90% of"),
        ([0.6] * 4 + [0.3] * 2, {}, "problem", "unlike those before"),
        ([0.6] * 6, {"nowcasting": False}, "problem", "incomplete counts as final"),
        ([0.6], {}, "skipped", "No two vintages"),
    ],
)
def test_the_check_says_what_it_finds(shares, options, status, text):
    cube = published(shares)
    finding = check_delays(stgp.fit(cube, **QUICK, **options), cube, 1)
    assert finding.status == status and text in finding.message


def test_a_layer_that_is_too_sure_is_found(late, tmp_path):
    cube, model, _ = late
    diagnosis = stgp.diagnose(model, cube, weeks=2, draws=100)
    diagnosis.save(tmp_path / "d.nc")
    assert diagnosis.findings["delays"].evidence["revision_coverage"][1] > 0.9
    assert "too narrow" not in diagnosis.findings["delays"].message
    model = copy.deepcopy(model)
    with torch.no_grad():
        model.program(cube)[0].reporting.log_scales -= 3
    assert "too narrow" in check_delays(model, cube, 1).message


def test_untrained_cases_are_named_and_a_cube_without_vintages_has_no_delays(untrained, cube):
    diagnosis = stgp.diagnose(untrained[0], cube, weeks=1, draws=100)
    assert (
        UNTRAINED_CASES in " ".join(str(diagnosis).split()) and "delays" not in diagnosis.findings
    )
