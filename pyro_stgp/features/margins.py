"""How far a location is from the hotspot rule. A network learns such sharp edges poorly alone."""

from collections.abc import Iterator

import numpy as np

from pyro_stgp.cube.hotspots import DailyRule, WeeklyRule
from pyro_stgp.features.series import Named, lag

REACH = 33  # days: the rule's 30, seen from up to three days ago
_REPLAYED = 6  # past weeks whose weekday shapes are tried on the next
_LEAST_GROWTH, _MOST_GROWTH = 0.3, 8.0
_LIKELY_GROWTH = 0.6  # a rule that would fire only in a steeper fall is taken not to fire


def weekly_margins(cases: np.ndarray, rule: WeeklyRule, floor: float | np.ndarray) -> Named:
    """Soft steps at the rule's thresholds, and the growth that would cross them next week."""
    now, before = cases + 1, [lag(cases, weeks) for weeks in range(1, 5)]
    for times in (0.3, 0.6, 1.0, 2.0):
        yield f"own.above_{times}", np.tanh(2.5 * np.log(now / (times * floor + 1)))
    growth = np.log(now / (before[0] + 1))
    yield "own.rising", np.tanh(4 * growth)
    yield "own.surging", np.tanh(4 * (growth - np.log(max(rule.growth, 1))))

    share = min(rule.month_share, 0.99)
    month = share * (cases + sum(before[:3]) + before[3] * 2 / 7)
    yield "own.month_share", np.tanh(3 * np.log(now / (month + 1)))
    bar = np.maximum(month, rule.growth * before[0]).clip(min=floor)
    margin = np.tanh(2 * np.log(now / (bar + 1)))
    yield "own.weekly_margin_0", margin
    yield "own.weekly_margin_1", lag(margin, 1)

    month = share / (1 - share) * (cases + sum(before[:2]) + before[2] * 2 / 7)
    bar = np.maximum(month, cases).clip(min=floor)
    needed = np.log((bar + 1) / now)
    yield "own.needed", np.tanh(needed)
    yield "own.needed_close", np.tanh(4 * needed)
    yield (
        "own.needed_surge",
        np.tanh(np.log((np.maximum(bar, rule.growth * cases) + 1) / now) - 0.5),
    )


def daily_margins(
    history: np.ndarray, shares: np.ndarray, usual: np.ndarray, rule: DailyRule
) -> Named:
    """From each week's last days [T, REACH, I], its weekday shares [T, 7, I] and the usual ones."""
    form = LinearRule(rule)
    margins, critical = [], []
    for week, past in enumerate(history):  # a week at a time stays in the cache
        earlier = shares[np.maximum(week - np.arange(_REPLAYED), 0)]
        ahead = np.concatenate([usual[week, None], earlier]) * (past[-7:].clip(min=0).sum(0) + 1)
        margins.append(list(form.margins(past, ahead[0], (1.0, 1.4))))
        critical.append(form.critical_growth(past, ahead))
    for name, margin in zip(("now", "level", "rising"), np.swapaxes(margins, 0, 1), strict=True):
        yield f"own.margin_{name}", margin

    needed = np.log(np.stack(critical, 1).clip(_LEAST_GROWTH, _MOST_GROWTH))  # [shapes, T, I]
    yield "own.critical", needed[0]
    yield "own.critical_close", np.tanh(2 * (needed[0] - 0.2))
    for summary in (np.mean, np.min, np.max):
        yield f"own.critical_{summary.__name__}", summary(needed[1:], axis=0)
    weights = np.append(1.5, 0.85 ** np.arange(_REPLAYED)).astype(np.float32)
    for growth in (-0.2, 0.1, 0.4):
        fires = np.tensordot(weights / weights.sum(), 1 / (1 + np.exp((needed - growth) * 8)), 1)
        yield f"own.odds_at_{growth}", np.log((fires + 0.01) / (1.01 - fires))


class LinearRule:
    """The rule's six conditions, value > bar, as linear maps of past and coming days."""

    def __init__(self, rule: DailyRule) -> None:
        def sides(daily: np.ndarray) -> np.ndarray:
            pairs = [np.broadcast_arrays(*pair) for pair in rule.conditions(daily)]
            return np.array(pairs, np.float32).swapaxes(0, 1)[:, :, -10:]

        # [value or bar, condition, the last 3 days and the next 7, ...]
        self.constant = sides(np.zeros((REACH + 7, 1)))
        weights = sides(np.eye(REACH + 7)) - self.constant
        self.past, self.ahead = weights[..., :REACH].copy(), weights[..., REACH:].copy()

    def margins(
        self, past: np.ndarray, ahead: np.ndarray, growths: tuple[float, ...]
    ) -> Iterator[np.ndarray]:
        """The log distance to firing, positive where the rule fires.

        First in the last three days, then in the next seven if they are `ahead` times each growth.
        """
        known, coming = self.past @ past + self.constant, self.ahead[:, :, 3:] @ ahead
        for value, bar in (known[:, :, :3], *(known[:, :, 3:] + g * coming for g in growths)):
            ratio = 1 + (value - bar) / (np.abs(bar) + 0.5)  # finite on empty days
            nearest = np.minimum(ratio[:4].min(0), ratio[4:].max(0))
            yield np.log(nearest.max(0).clip(0.05, 3))

    def critical_growth(self, past: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """The least multiple [K, I] of each next week [K, 7, I] in which the rule fires."""
        past_map, ahead_map, constant = (
            (side[0] - side[1])[:, 3:] for side in (self.past, self.ahead, self.constant)
        )
        # A condition is a + multiple * b > 0. Take the least multiple that those with b > 0 allow,
        # and then see whether the others hold there.
        a, b = (past_map @ past + constant)[:, None], ahead_map[:, None] @ ahead
        low = np.maximum(b, 1e-6)
        np.divide(-a, low, out=low)
        least = np.maximum(low[:4].max(0), low[4:])  # with either of the last two conditions
        tried = least.clip(min=_LIKELY_GROWTH) * 1.001
        fails = a[4:] + tried * b[4:] <= 0
        for condition in range(4):
            fails |= a[condition] + tried * b[condition] <= 0
        return np.maximum(least, fails * np.float32(_MOST_GROWTH)).min((0, 2))
