"""Why a hotspot probability is what it is."""

from dataclasses import replace

import torch
from torch import Tensor

from pyro_stgp.model.panel import Panel, as_rows
from pyro_stgp.model.stgp import STGP, continued

DRIVERS = ("own", "neighbours", "other", "field")
_STEEP = 6.0  # log-odds for each factor of e, in a soft epidemic threshold


def driver_of(feature: str) -> int:
    return {"own": 0, "other": 2}.get(feature.partition(".")[0], 1)


def drivers(stgp: STGP, panel: Panel, paths: Tensor, odds: Tensor) -> Tensor:
    """Each driver's part [4, H, I] of the log-odds `odds` [H, I] over those of a usual week.

    A group of features gets what the `paths` [S, 1, I, H] lose when it is set to its average. The
    place's own course gets the rest, and the field nothing: ahead, its mean is 0.
    """
    network = stgp.network
    soft = replace(panel, rule=panel.rule._replace(fires=None))  # so that a few paths will do

    def without(driver: int | None) -> tuple[Tensor, Tensor]:
        hidden = torch.tensor([driver_of(name) == driver for name in panel.names]).to(odds.device)
        seen = replace(panel, features=torch.where(hidden, network.centre, panel.features))
        seen = replace(seen, prior=network.priors.heads(seen))
        return network(seen)[0], network.issued(seen)[..., 0]

    def log_odds(logit: Tensor, growth: Tensor) -> Tensor:
        moved = paths * (growth - whole[1]).exp()
        if panel.floor is not None:
            return (
                as_rows((_STEEP * (moved.log1p() - panel.floor.log1p())).sigmoid())
                .mean(0)
                .logit(1e-6)
            )
        return stgp.hotspot(soft, continued(panel.windows, moved), logit).probs.mean(0).logit(1e-6)

    whole = without(None)
    neighbours, other = log_odds(*whole) - torch.stack([log_odds(*without(k)) for k in (1, 2)])
    return torch.stack([odds - neighbours - other, neighbours, other, torch.zeros_like(odds)])
