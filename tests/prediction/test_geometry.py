import numpy as np
import pytest
import torch

from pyro_stgp import StgpError, simulate
from pyro_stgp.config import Config
from pyro_stgp.features.frame import Frame
from pyro_stgp.model.kernel import FocusKernel, ellipse
from pyro_stgp.prediction.geometry import GLOBE, kernel_geometry


@pytest.fixture(scope="module")
def parts():
    torch.manual_seed(1)
    cube, kernel = simulate(20, 1), FocusKernel(3, 2, 8)
    with torch.no_grad():
        kernel.networks.weights[-1] *= 5  # far from round
    frame = Frame.of(cube, Config())
    return kernel, frame, cube, kernel_geometry(kernel, frame, cube, ["R03", "R11"])


def test_axes_are_the_roots_of_the_covariances_eigenvalues(parts):
    kernel, frame, cube, found = parts
    places = torch.tensor(frame.plane.project(cube["lon"].values, cube["lat"].values)).float()
    with torch.no_grad():
        xx, xy, yy = ellipse(kernel.networks(places)[0])
        sigma = torch.stack([xx, xy, xy, yy], -1).unflatten(-1, (2, 2))
        axes = torch.linalg.eigvalsh(sigma).sqrt() * kernel.scale[:, None, None] * frame.plane.km
    np.testing.assert_allclose(found["semi_minor"], axes[..., 0], rtol=1e-4)
    np.testing.assert_allclose(found["semi_major"], axes[..., 1], rtol=1e-4)
    np.testing.assert_allclose(found["weight"].sum("component"), 1, rtol=1e-5)


def test_the_focus_points_lie_on_the_long_axis(parts):
    found = parts[3]
    lon, lat = (found[k].broadcast_like(found["weight"]).values for k in ("lon", "lat"))
    for end in (0, 1):
        focus = found.isel(focus=end)
        bearing, _, km = GLOBE.inv(lon, lat, focus["focus_lon"].values, focus["focus_lat"].values)
        expected = np.sqrt(found["semi_major"] ** 2 - found["semi_minor"] ** 2)
        np.testing.assert_allclose(km, expected, rtol=0.01)
        assert abs(np.sin(np.radians(bearing - found["bearing"].values))).max() < 0.01


def test_correlation_is_symmetric_and_one_at_home(parts):
    pair = parts[3]["correlation"].sel(location=["R03", "R11"]).values
    np.testing.assert_allclose(pair.diagonal(), 1, rtol=1e-5)
    assert pair[0, 1] == pytest.approx(pair[1, 0]) and pair[0, 1] < 0.99


def test_places_may_be_none_or_one_but_not_unknown(parts):
    assert kernel_geometry(*parts[:3], ()).sizes["around"] == 0
    assert kernel_geometry(*parts[:3], "R03")["around"].values.tolist() == ["R03"]
    with pytest.raises(StgpError, match="no location 'Atlantis'"):
        kernel_geometry(*parts[:3], ["Atlantis"])
