"""Every option of the model. A preset is only a choice of these."""

import json
import logging
import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, get_args, get_origin

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.errors import StgpError

log = logging.getLogger(__name__)
NEAR = 6  # weeks that can be forecast from the present course alone
# The parts that only the paper's program has.
_PAPERS: dict[str, Any] = {
    "hotspot_logit": "field",
    "case_likelihood": "gaussian",
    "forecast_weight": 0.0,
    "mean": "source",
}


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

    one_fit: bool = True
    prior: Literal["simulated", "none"] = "simulated"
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
    kernel_terms: bool = True

    nowcasting: bool = True
    week_completeness: tuple[float, ...] = ()
    day_completeness: tuple[float, ...] = ()

    epochs: int = 25
    update_epochs: int = 3
    batch_size: int = 4096
    learning_rate: float = 0.02

    def __post_init__(self) -> None:
        for option in fields(self):
            value = _checked(option.name, option.type, getattr(self, option.name))
            object.__setattr__(self, option.name, value)
        if not self.horizons or sorted(set(self.horizons)) != list(self.horizons):
            raise StgpError(f"option horizons is {self.horizons}; give rising numbers, such as 1,2")
        parse_policy(self.alarm)
        if self.hotspot_logit == "field" and not self.latent_field:
            raise StgpError(
                "hotspot_logit=field with latent_field=false leaves every probability at 0.5; "
                "set hotspot_logit=covariates, or keep the field"
            )
        if self.week_completeness and self.day_completeness:
            raise StgpError("week_completeness and day_completeness are both set; give one")
        if self.states_completeness and not self.nowcasting:
            raise StgpError("a stated completeness needs nowcasting=true; set that too")
        if self.one_fit and (parts := [k for k, v in _PAPERS.items() if getattr(self, k) == v]):
            log.warning(
                "%s=%s belongs to the paper's model, so that is fitted, once for each horizon and "
                "without the prior. Set one_fit=false to say so.",
                parts[0],
                _PAPERS[parts[0]],
            )
            object.__setattr__(self, "one_fit", False)
        if self.one_fit and self.inducing == "free":
            log.warning("inducing=free needs one_fit=false; every horizon gets the same sites.")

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

    @property
    def learned_horizons(self) -> tuple[int, ...]:
        """A path runs through every week up to the last one that is asked for."""
        return tuple(range(1, self.horizons[-1] + 1)) if self.one_fit else self.horizons

    @property
    def states_completeness(self) -> bool:
        return bool(self.week_completeness or self.day_completeness)

    def to_json(self) -> str:
        return json.dumps(asdict(self))


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "horizons": (1,),
        "alarm": "location",
        **_PAPERS,
        "delta": 1e-5,
        "temporal_kernel": "gaussian",
        "inducing": "free",
        "inducing_points": 500,
        "one_fit": False,
        "prior": "none",
        "kernel_terms": False,
        "nowcasting": False,
        "epochs": 20,
        "batch_size": 32768,
    },
}
_MAY_BE_ZERO = ("seed", "delta", "forecast_weight")
# Beyond these a fit diverges, or runs out of memory or time. For a list, of each entry.
LIMITS = {
    "horizons": 104,
    "delta": 100,
    "forecast_weight": 100,
    "memory": 104,
    "hidden": 2048,
    "components": 64,
    "layers": 32,
    "width": 1024,
    "inducing_points": 4000,
    "week_completeness": 1,
    "day_completeness": 1,
}
_LONGEST_LIST = 104
UNTRAINED_CASES = (
    "With delta=0 the model does not learn from case counts, so its case forecasts are untrained. "
    "Use only its hotspot probabilities, or fit with a delta above 0."
)


def parse_option(name: str, text: str) -> Any:
    """The value of an option as typed on a command line: `0.1`, `false`, `64,64`."""
    kind = {option.name: option.type for option in fields(Config)}.get(name)
    try:
        if get_origin(kind) is tuple:
            return tuple(get_args(kind)[0](part) for part in text.split(",") if part)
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
            items = tuple(_checked(name, get_args(kind)[0], v) for v in value[: _LONGEST_LIST + 1])
            if len(value) > _LONGEST_LIST:
                raise StgpError(
                    f"option {name} has {len(value):,} entries; give at most {_LONGEST_LIST}"
                )
            return items
        valid, wanted = False, f"a list of {'whole ' * (get_args(kind)[0] is int)}numbers"
    elif kind in (int, float):
        zero = name in _MAY_BE_ZERO
        valid = type(value) in (int, kind) and (0 < value < math.inf or (zero and value == 0))
        wanted = f"a {'whole ' * (kind is int)}number {'from 0 up' if zero else 'above 0'}"
        if valid and value > LIMITS.get(name, math.inf):
            raise StgpError(f"option {name} goes above its limit; give at most {LIMITS[name]:,}")
    else:
        valid, wanted = isinstance(value, kind), "true or false" if kind is bool else "text"
    if not valid:
        raise StgpError(f"option {name} is {value!r}; give {wanted}")
    return float(value) if kind is float else value
