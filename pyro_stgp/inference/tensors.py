"""Named tensors as netCDF variables, so that nothing is ever pickled."""

import torch
import xarray as xr
from torch import Tensor

State = dict[str, Tensor]


def to_variables(state: State, prefix: str) -> dict[str, xr.Variable]:
    variables = {}
    for name, value in state.items():
        # Named by axis and size, a few dimensions serve all of the arrays.
        dims = [f"axis{axis}_{size}" for axis, size in enumerate(value.shape)]
        variables[prefix + name] = xr.Variable(dims, value.detach().cpu().numpy())
    return variables


def from_variables(data: xr.Dataset, prefix: str) -> State:
    return within(
        {
            str(name): torch.from_numpy(v.values.copy())
            for name, v in data.items()
            if str(name).startswith(prefix)
        },
        prefix,
    )


def within(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): v for name, v in state.items() if name.startswith(prefix)}
