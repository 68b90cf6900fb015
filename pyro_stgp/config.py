"""Every option of the model. A preset is only a choice of these."""

import json
import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, get_args, get_origin

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.errors import StgpError


@dataclass(frozen=True)
class Config:
    """The options, at their values in the `default` preset. docs/reference.md explains each."""

    preset: Literal["default", "paper"] = "default"
    horizons: tuple[int, ...] = (1, 2, 3, 4)
    seed: int = 0
    alarm: str = "f1"

    hotspot_logit: Literal["covariates", "field"] = "covariates"
    case_likelihood: Literal["negative-binomial", "gaussian"] = "negative-binomial"
    delta: float = 0.5
    forecast_weight: float = 1.0

    mean: Literal["shared", "source"] = "shared"
    memory: int = 2
    hidden: tuple[int, ...] = (64, 64)
    daily_features: bool = True

    latent_field: bool = True
    temporal_kernel: Literal["matern", "gaussian"] = "matern"
    spatial_kernel: Literal["neural", "stationary"] = "neural"
    components: int = 4
    layers: int = 3
    width: int = 64
    inducing: Literal["grid", "free"] = "grid"
    inducing_points: int = 64

    epochs: int = 25
    update_epochs: int = 3
    batch_size: int = 4096
    learning_rate: float = 0.02

    def __post_init__(self) -> None:
        for option in fields(self):
            value = _checked(option.name, option.type, getattr(self, option.name))
            object.__setattr__(self, option.name, value)
        if not self.horizons or sorted(set(self.horizons)) != list(self.horizons):
            raise StgpError(f"option horizons is {self.horizons}; give rising weeks, such as 1,2")
        parse_policy(self.alarm)

    @classmethod
    def of(cls, preset: str = "default", **options: Any) -> "Config":
        """A preset with some options changed."""
        known = [option.name for option in fields(cls)]
        if unknown := sorted(set(options) - set(known)):
            raise StgpError(f"there is no option {unknown[0]}; choose from {', '.join(known[1:])}")
        values: dict[str, Any] = {**PRESETS.get(preset, {}), **options, "preset": preset}
        return cls(**values)

    @property
    def model_name(self) -> str:
        return "stgp" if self.preset == "default" else f"stgp-{self.preset}"

    def to_json(self) -> str:
        return json.dumps(asdict(self))


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "horizons": (1,),
        "alarm": "location",
        "hotspot_logit": "field",
        "case_likelihood": "gaussian",
        "delta": 1e-5,
        "forecast_weight": 0.0,
        "mean": "source",
        "temporal_kernel": "gaussian",
        "inducing": "free",
        "inducing_points": 500,
        "epochs": 20,
        "batch_size": 32768,
    },
}
_MAY_BE_ZERO = ("seed", "delta", "forecast_weight")


def parse_option(name: str, text: str) -> Any:
    """The value of an option as typed on a command line: `0.1`, `false`, `64,64`."""
    kind = {option.name: option.type for option in fields(Config)}.get(name)
    try:
        if get_origin(kind) is tuple:
            return tuple(int(part) for part in text.split(",") if part)
        if kind is bool:
            return {"true": True, "false": False}[text.lower()]
        return int(text) if kind is int else float(text) if kind is float else text
    except (KeyError, ValueError):
        return text  # Config names what it expected


def _checked(name: str, kind: Any, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value  # NumPy numbers are not JSON
    if get_origin(kind) is Literal:
        valid, wanted = value in get_args(kind), " or ".join(get_args(kind))
    elif get_origin(kind) is tuple:
        if isinstance(value, tuple | list | range):
            return tuple(_checked(name, int, item) for item in value)
        valid, wanted = False, "a list of whole numbers"
    elif kind in (int, float):
        zero = name in _MAY_BE_ZERO
        valid = type(value) in (int, kind) and (0 < value < math.inf or (zero and value == 0))
        wanted = f"a {'whole ' * (kind is int)}number {'from 0 up' if zero else 'above 0'}"
    else:
        valid, wanted = isinstance(value, kind), "true or false" if kind is bool else "text"
    if not valid:
        raise StgpError(f"option {name} is {value!r}; give {wanted}")
    return float(value) if kind is float else value
