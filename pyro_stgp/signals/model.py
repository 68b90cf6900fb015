"""The Pyro model of counts that are usual or in excess: a hidden Markov model for each place.

    share[i]    ~ Gamma                                   place i's part of all cases
    common[t]   ~ Gamma                                   the level of the whole map in period t
    state[t, i] ~ Categorical(transition[state[t − 1, i]])      0 is usual; k > 0 is an excess
    usual[t, i] = exposure[t, i] · common[t] · share[i] · adjustment[t, i]
    cases[t, i] ~ NegativeBinomial(mean = usual[t, i] + excess(state[t, i]))

A count in an excess state says little about the share or the common level. That is why an
outbreak does not become its own usual level. `filtering.py` computes the posterior.
"""

from typing import Any, NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy.special import softmax
from torch import Tensor

from pyro_stgp.signals.negative_binomial import parameters

Array = Any  # a tensor in the program, and a NumPy array in the filter

STATES = 14  # the usual state, and thirteen sizes of excess
_SMALLEST_EXCESS = 1.2  # standard deviations of a usual count
_SIZE_RATIO = 1.6  # of each excess to the next smaller one
_LEAST_VARIANCE = 0.25  # for each week, so that an excess is some cases even where none are usual
_EXCESS_DISPERSION = 0.1  # the squared coefficient of variation of an excess of a given size

# The Markov chain, by week.
_START = 0.002  # the probability that an excess begins
_START_DECAY = 0.3  # of the log probability of beginning at each larger size
_END = 0.2  # the probability that the smallest excess ends
_END_DECAY = 0.1  # of the log of that probability, for each larger size
_SIZE_WALK = 0.5  # the standard deviation of the change in the log of the size


class Noise(NamedTuple):
    """How usual counts scatter: variance = linear · mean + quadratic · mean²."""

    linear: Array
    quadratic: Array
    least_rise: Array  # the smallest excess, as a multiple of the usual mean


class OutbreakModel:
    """For periods of so many `weeks`, which may be a fraction.

    A negative binomial needs whole numbers, so rates are counted in so many `steps` for each unit.
    """

    def __init__(self, weeks: float, steps: int = 1) -> None:
        self.weeks = weeks
        self.steps = steps
        self.transition = _transition(weeks)  # [state before, state after]
        self.sizes = np.append(0, _SIZE_RATIO ** np.arange(STATES - 1))  # in smallest excesses

    def __call__(
        self,
        cases: Tensor,  # [T, I]
        exposure: Tensor,  # [T, I], 0 where a count is unknown
        adjustment: Tensor,  # [T, I], what the season and the drift multiply each share by
        share_prior: dist.Gamma,  # [I]
        common_priors: list[dist.Gamma],  # one for each period
        noises: list[Noise],  # one for each period
    ) -> None:
        transition, sizes = torch.as_tensor(self.transition), torch.as_tensor(self.sizes)
        places = pyro.plate("location", cases.shape[1])
        with places:
            share = pyro.sample("share", share_prior)

        state = torch.tensor(0)
        for t in pyro.markov(range(len(cases))):
            common = pyro.sample(f"common_{t}", common_priors[t])
            with places:
                next_state = dist.Categorical(transition[state])
                state = pyro.sample(f"state_{t}", next_state, infer={"enumerate": "parallel"})

                known = exposure[t] > 0
                usual = torch.where(known, exposure[t] * common * share * adjustment[t], 1.0)
                mean, variance = self.moments(sizes[state], usual, exposure[t], noises[t])
                shape, odds = parameters(mean, variance, self.steps)
                counts = dist.NegativeBinomial(shape, logits=odds.log()).mask(known)
                pyro.sample(f"cases_{t}", counts, obs=(cases[t].nan_to_num() * self.steps).round())

    def moments(
        self, size: Array, usual: Array, exposure: Array, noise: Noise
    ) -> tuple[Array, Array]:
        """The mean and the variance of a count with an excess of this `size`."""
        usual_variance = noise.linear * usual + noise.quadratic * usual**2
        deviation = (usual_variance + _LEAST_VARIANCE * self.weeks * exposure) ** 0.5
        smallest = (_SMALLEST_EXCESS * deviation).clip(min=noise.least_rise * usual)
        excess = size * smallest
        scatter = noise.linear + (noise.quadratic + _EXCESS_DISPERSION) * excess
        return usual + excess, usual_variance + scatter * excess


def _transition(weeks: float) -> np.ndarray:
    """The probabilities [state before, state after] over so many weeks."""
    size = np.arange(STATES - 1)
    start = 1 - (1 - _START) ** weeks
    first_size = softmax(-_START_DECAY * size)
    end = 1 - (1 - _END * np.exp(-_END_DECAY * size)) ** weeks

    log_change = (size[None, :] - size[:, None]) * np.log(_SIZE_RATIO)
    next_size = softmax(-(log_change**2) / (2 * _SIZE_WALK**2 * weeks), axis=1)

    transition = np.empty((STATES, STATES))
    transition[0, 0] = 1 - start
    transition[0, 1:] = start * first_size
    transition[1:, 0] = end
    transition[1:, 1:] = (1 - end[:, None]) * next_size
    return transition
