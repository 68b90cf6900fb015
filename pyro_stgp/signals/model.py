"""The Pyro model of counts that are usual or in excess: a hidden Markov model for each place.

    share[i]    ~ Gamma                                   place i's part of all cases
    common[t]   ~ Gamma                                   the level of the whole map in period t
    state[t, i] ~ Categorical(transition[state[t − 1, i]])      0 is usual; k > 0 is an excess
    usual[t, i] = exposure[t, i] · common[t] · share[i] · adjustment[t, i]
    cases[t, i] ~ NegativeBinomial(mean = usual[t, i] + excess(state[t, i]))

A count in an excess state says little about the share or the common level. That is why an
outbreak does not become its own usual level. `filtering.py` computes the posterior.
"""

from typing import NamedTuple

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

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

LEAST_ODDS = 1e-6  # of a negative binomial; at 0 it is a Poisson distribution


class Noise(NamedTuple):
    """How usual counts scatter: variance = linear · mean + quadratic · mean²."""

    linear: Tensor
    quadratic: Tensor
    least_rise: Tensor  # the smallest excess, as a multiple of the usual mean

    def variance(self, mean: Tensor) -> Tensor:
        return self.linear * mean + self.quadratic * mean**2


class OutbreakModel:
    """For periods of so many `weeks`, which may be a fraction.

    A negative binomial needs whole numbers, so rates are counted in so many `steps` for each unit.
    """

    def __init__(self, weeks: float, steps: int = 1) -> None:
        self.weeks = weeks
        self.steps = steps
        self.transition = _transition(weeks)  # [state before, state after]
        sizes = _SIZE_RATIO ** torch.arange(STATES - 1, dtype=torch.float64)
        self.sizes = torch.cat([sizes.new_zeros(1), sizes])  # [state], in smallest excesses

    def __call__(
        self,
        cases: Tensor,  # [T, I]
        exposure: Tensor,  # [T, I], 0 where a count is unknown
        share_prior: dist.Gamma,  # [I]
        common_priors: list[dist.Gamma],  # one for each period
        noises: list[Noise],  # one for each period
        adjustment: Tensor,  # [T, I], what the season and the drift multiply each share by
    ) -> None:
        places = pyro.plate("location", cases.shape[1])
        with places:
            share = pyro.sample("share", share_prior)

        state = torch.tensor(0)
        for t in pyro.markov(range(len(cases))):
            common = pyro.sample(f"common_{t}", common_priors[t])
            with places:
                state = pyro.sample(
                    f"state_{t}",
                    dist.Categorical(self.transition[state]),
                    infer={"enumerate": "parallel"},
                )
                known = exposure[t] > 0
                usual = torch.where(known, exposure[t] * common * share * adjustment[t], 1.0)
                counts = self.counts(state, usual, exposure[t], noises[t])
                pyro.sample(f"cases_{t}", counts.mask(known), obs=self.in_steps(cases[t]))

    def counts(
        self, state: Tensor, usual: Tensor, exposure: Tensor, noise: Noise
    ) -> dist.NegativeBinomial:
        """The distribution of a count in a state, in the unit of `in_steps`."""
        usual_variance = noise.variance(usual)
        deviation = (usual_variance + _LEAST_VARIANCE * self.weeks * exposure).sqrt()
        smallest = torch.maximum(_SMALLEST_EXCESS * deviation, noise.least_rise * usual)
        excess = self.sizes[state] * smallest
        excess_variance = noise.linear * excess + (noise.quadratic + _EXCESS_DISPERSION) * excess**2
        return self._negative_binomial(usual + excess, usual_variance + excess_variance)

    def in_steps(self, cases: Tensor) -> Tensor:
        """Whole numbers for the negative binomial: counts as they are, and rates in fine steps."""
        return (cases.nan_to_num() * self.steps).round()

    def _negative_binomial(self, mean: Tensor, variance: Tensor) -> dist.NegativeBinomial:
        mean = mean * self.steps
        variance = variance * self.steps**2
        odds = (variance / mean - 1).clamp(min=LEAST_ODDS)
        return dist.NegativeBinomial(mean / odds, logits=odds.log(), validate_args=False)


def _transition(weeks: float) -> Tensor:
    """The probabilities [state before, state after] over so many weeks."""
    size = torch.arange(STATES - 1, dtype=torch.float64)
    start = 1 - (1 - _START) ** weeks
    first_size = torch.softmax(-_START_DECAY * size, dim=0)
    end = 1 - (1 - _END * torch.exp(-_END_DECAY * size)) ** weeks

    log_change = (size[None, :] - size[:, None]) * torch.tensor(_SIZE_RATIO).log()
    next_size = torch.softmax(-(log_change**2) / (2 * _SIZE_WALK**2 * weeks), dim=1)

    transition = torch.empty(STATES, STATES, dtype=torch.float64)
    transition[0, 0] = 1 - start
    transition[0, 1:] = start * first_size
    transition[1:, 0] = end
    transition[1:, 1:] = (1 - end[:, None]) * next_size
    return transition
