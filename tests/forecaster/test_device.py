"""The GPU path without a GPU: tensors on the CPU carry the tag of a pretend device."""

import pytest
import torch
import xarray as xr
from pyro.contrib import gp
from pyro.distributions import LogNormal
from pyro.nn import PyroSample
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import pyro_stgp as stgp
from pyro_stgp import forecaster
from pyro_stgp.simulation.reporting import with_late_reports

PRETEND, CPU = torch.device("xla"), torch.device("cpu")
# As with CUDA, these may take tensors from the CPU: a copy, and positions to index with.
MIXING = {"copy_", "__getitem__", "__setitem__", "_has_compatible_shallow_copy_type"}


def is_there(x):
    return isinstance(x, torch.Tensor) and getattr(x, "pretend", False)


def names_it(x):
    return isinstance(x, torch.device | str) and str(x) == str(PRETEND)


class PretendDevice(TorchFunctionMode):
    """Fails where devices mix, or where a tensor on the device goes to NumPy."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, func.__name__
        attribute = getattr(getattr(func, "__self__", None), "__name__", "")
        leaves = tree_leaves((args, kwargs))
        tensors = [x for x in leaves if isinstance(x, torch.Tensor)]
        there = any(map(is_there, tensors))
        if name == "_parse_to":
            return func(*args, **kwargs)
        if name == "__get__" and attribute in ("device", "is_cpu") and there:
            return PRETEND if attribute == "device" else False
        if name == "__set__" and attribute == "data":
            args[0].pretend = is_there(args[1])
            return func(*args)
        if name == "__deepcopy__":  # which copies the tag too
            return func(*args)
        assert not (there and name in ("numpy", "__array__")), "NumPy cannot read the device"
        if name == "to" and len(tensors) == 2:
            there = is_there(tensors[1])
        elif name == "cpu" or any(
            isinstance(x, torch.device | str) and str(x) == "cpu" for x in leaves
        ):
            there = False
        elif any(map(names_it, leaves)):
            there = True
        elif name in MIXING:
            there = is_there(args[0])
            assert there or "item" not in name or not any(map(is_there, tensors)), name
        elif there:
            assert all(is_there(x) or not x.dim() for x in tensors), f"{name} mixes devices"
        args, kwargs = (
            tree_map(lambda x: CPU if names_it(x) else x, (args, kwargs))
            if any(map(names_it, leaves))
            else (args, kwargs)
        )
        result = func(*args, **kwargs)
        if (
            name in ("to", "cpu", "as_tensor")
            and tensors
            and result is tensors[0]
            and is_there(result) != there
        ):
            result = result.clone()
        for x in tree_leaves(result):
            if isinstance(x, torch.Tensor) and not any(x is given for given in tensors):
                x.pretend = there
        return result


@pytest.fixture(autouse=True)
def _parameters_keep_the_tag(monkeypatch):
    """A new parameter is made without any torch function."""
    make = torch.nn.Parameter.__new__

    def tagged(cls, data=None, requires_grad=True):
        made = make(cls, data, requires_grad)
        made.pretend = is_there(data)
        return made

    monkeypatch.setattr(torch.nn.Parameter, "__new__", staticmethod(tagged))


def test_the_pretend_device_notices_a_fault():
    with PretendDevice():
        there = torch.ones(2, device=PRETEND)
        for fault in (lambda: there + torch.ones(2), there.numpy):
            with pytest.raises(AssertionError):
                fault()
        assert (there * 2).device == PRETEND and there.cpu().numpy().sum() == 2


def own_kernel():
    kernel = gp.kernels.Matern32(2, lengthscale=torch.ones(2))
    kernel.lengthscale = PyroSample(LogNormal(torch.zeros(2), torch.ones(2)).to_event(1))
    return kernel


@pytest.mark.parametrize("kind", ["default", "own kernel", "paper"])
def test_a_models_whole_life_stays_on_its_device(fit, kind, tmp_path, monkeypatch):
    cube = with_late_reports(stgp.simulate(12, 12), every=1, vintages=24, silences=0.2)
    cube = stgp.as_of(cube, cube["time"].values[-1] - 3 * 86_400 * 10**9)
    kernel = own_kernel() if kind == "own kernel" else None
    options = (
        {"preset": "paper", "nowcasting": True}
        if kind == "paper"
        else {"history": stgp.simulate(8, 9, 1)}
    )
    monkeypatch.setattr(forecaster, "pick_device", lambda name: CPU if name == "cpu" else PRETEND)
    asked = {"nowcast": 6, "samples": 3, "alarm": "location", "observed": cube["cases"]}
    with PretendDevice():
        model = fit(
            cube,
            until=cube["time"].values[-2],
            horizons=[1, 2],
            epochs=1,
            update_epochs=1,
            kernel=kernel,
            **options,
        )
        model.update(cube, progress=False).save(tmp_path / "model.nc")
        model = stgp.load(tmp_path / "model.nc", kernel=kernel)
        assert all(map(is_there, model.program(cube)[0].state_dict().values()))
        made = model.forecast(cube, 2, **asked)
        model.latent(cube["time"], cube["lon"], cube["lat"])
        model.kernel(cube, "R01")
        stgp.diagnose(model, cube, draws=100, weeks=2)
    on_cpu = stgp.load(tmp_path / "model.nc", kernel=kernel, device="cpu")
    xr.testing.assert_allclose(made, on_cpu.forecast(cube, 2, **asked))
