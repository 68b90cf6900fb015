"""From running totals on [date, location], NaN where there is no report, to new counts."""

import datetime as dt

import numpy as np

from pyro_stgp.cube.calendar import MONTHS, WEEKS, Calendar

# A location that joins a table of totals with more than this brings a history, not a day's cases.
LARGEST_FIRST_COUNT = 100
HARDLY_NONE = 5  # cases, from which an absent row is hardly a 0
HABIT = 4  # weeks or months, from which a location's habit of reporting is judged
SURELY_SOME = 20  # cases a period, from which a drop to none is hardly chance


def changes(totals: np.ndarray, days: np.ndarray, step: Calendar) -> tuple[np.ndarray, list[int]]:
    """Each date's new counts, and the days on which the totals begin again from 0."""
    reported = ~np.isnan(totals)
    opening = int(reported.any(axis=1).argmax())
    new = np.full(totals.shape, np.nan)
    restarts: list[int] = []
    standing = before = totals[opening]
    due = np.zeros(totals.shape[1], bool)  # those that have not reported since a restart
    begun = int(step.start(days[0]))
    grace = 31 if step == MONTHS else WEEKS.days  # days, in which the next report has come
    for row, day in enumerate(days[opening + 1 :].tolist(), opening + 1):
        total = totals[row]
        if restarts and day - restarts[-1] <= grace and _is_back(before, total):
            # One wrong report, and no restart: the fall is netted out as any other is.
            new[days.searchsorted(restarts.pop())] -= np.where(due, 0, np.nan_to_num(before))
            due[:] = False
        elif _falls_to_nothing(standing, total, _year_turns(begun, day, step)):
            restarts.append(day)
            before, due = standing, ~np.isnan(standing)
        if due.any():
            goes_on = (total >= standing) & (standing > LARGEST_FIRST_COUNT)
            standing = np.where(due & reported[row] & ~goes_on, 0, standing)
            due &= ~reported[row] | goes_on & (day - restarts[-1] < 2 * grace)
        joining = np.where(total > LARGEST_FIRST_COUNT, np.nan, total)
        change = np.where(np.isnan(standing), joining, total - standing)
        new[row] = np.where(reported[row], change, 0)
        standing = np.where(reported[row], total, standing)
    return new, restarts


def _year_turns(begun: int, day: int, step: Calendar) -> bool:
    """Whether a report may be a year's first, in totals that began in an earlier one."""
    day += 3 * (step != MONTHS)  # a year's first week may end just before it
    began, date = (dt.date(1970, 1, 1) + dt.timedelta(days=each) for each in (begun, day))
    return began.year < date.year and date.month == 1 and date.day <= 6 + step.days


def _falls_to_nothing(standing: np.ndarray, total: np.ndarray, year_turns: bool) -> bool:
    """Whether most totals drop at once: to a half as the year turns, or else to a quarter."""
    fell = total < standing
    if not fell.any():
        return False
    both = (standing > 0) & ~np.isnan(total)
    was, now = standing[both].sum(), total[both].sum()
    share = 1 / 2 if year_turns else 1 / 4 if fell.sum() > 1 else 0
    widespread = fell.sum() > both.sum() / 2 and was >= np.nansum(standing) / 4
    return bool(widespread and now < share * was)


def _is_back(before: np.ndarray, total: np.ndarray) -> bool:
    both = (before > 0) & ~np.isnan(total)
    return bool(both.any() and np.mean(total[both] >= before[both]) > 0.75)


def stopped(reported: np.ndarray, new: np.ndarray, cycle: int) -> np.ndarray:
    """The dates after a location's last report, if it always reported and has missed a week.

    In a table where others skip dates too, it must also have had too many cases to have none.
    """
    after = ~np.logical_or.accumulate(reported[::-1], axis=0)[::-1]
    gone = np.zeros(reported.shape[1], bool)
    dated = reported.max(axis=1)
    last = int(np.flatnonzero(dated).max(initial=0))
    places = np.flatnonzero(after[max(0, last + 1 - cycle)] & ~after[0])
    if places.size:
        skips = (np.logical_or.accumulate(reported, axis=0) & ~after & ~reported)[dated].any()
    for place in places:
        end = int((~after[:, place]).sum())
        rows = slice(max(0, end - HABIT * cycle), end)
        own = reported[rows, place]
        always = own.sum() > 1 and (own == dated[rows]).all()
        gone[place] = always and (not skips or np.nansum(new[rows, place]) >= HABIT * SURELY_SOME)
    return after & gone


def skipped(rises: np.ndarray, silent: np.ndarray, alone: bool) -> np.ndarray:
    """On [week, location]: where a bulletin was skipped, so that the next holds its cases too.

    Its row is absent (`silent`) or repeats the last total, after weeks with too many cases to
    have none. `alone` says whether one location's repeat, or a small one's absence, shows that.
    Each week is judged by earlier ones, so that later reports change nothing.
    """
    found, recent = np.zeros(rises.shape, bool), np.full((HABIT, rises.shape[1]), np.nan)
    for week, (rise, absent) in enumerate(zip(rises, silent, strict=True)):
        least, still = np.fmin.reduce(recent), rise == 0
        repeats = still & (least >= SURELY_SOME) & alone
        if not (abs(rise) > 0).any() and np.nansum(least) >= SURELY_SOME:
            repeats = still
        # Totals that stand for over a month have ceased to grow, unless they are large and absent.
        fresh = found[max(0, week - HABIT) : week].sum(axis=0) < HABIT
        lacking = absent & still & (least >= np.where(fresh & alone, HARDLY_NONE, SURELY_SOME))
        found[week] = repeats & fresh | lacking
        recent = np.where(found[week] | np.isnan(rise), recent, np.vstack([recent[1:], rise]))
    return found


def own_shares(new: np.ndarray, unknown: np.ndarray, reported: np.ndarray) -> np.ndarray:
    """Each rise of a total, without the even share of the `unknown` dates since its last report."""
    shares = np.ones(new.shape)
    for place in np.flatnonzero(unknown.any(axis=0)):
        rows = np.flatnonzero(reported[:, place] & ~unknown[:, place])
        shares[rows[1:], place] -= np.diff(unknown[:, place].cumsum()[rows]) / np.diff(rows)
    enough = np.nansum(new, axis=1, where=shares < 1, keepdims=True) >= HARDLY_NONE
    shared = (shares < 1) & enough  # a case or two stay whole
    return np.where(unknown, np.nan, np.where(shared, (new * shares).round(), new))
