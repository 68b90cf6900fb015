"""Tables that are easy to misread. What a message says to do must lead to the right numbers."""

import shlex

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import StgpError, prepare
from pyro_stgp.cli import inspect, main
from pyro_stgp.cube import contract

DAY = pd.Timedelta(days=1)
WEEKS = pd.date_range("2024-01-06", periods=8, freq="7D")
CASES = np.array([[52, 90, 39, 95, 41, 68, 80, 33], [27, 23, 54, 25, 66, 26, 29, 51]], float).T
LONG = pd.DataFrame({"date": WEEKS.repeat(2), "id": ["A1", "B2"] * 8, "cases": CASES.ravel()})
REGIONS = pd.DataFrame({"id": ["A1", "B2"], "lon": [9, 10], "lat": [45, 46]})
NATION = LONG.groupby("date", as_index=False)["cases"].sum().assign(id="XX")
TOTALS = LONG.assign(cases=CASES.cumsum(axis=0).ravel())
ONSETS = LONG.loc[LONG.index.repeat(LONG["cases"]), ["date", "id"]]
REGISTER = ONSETS.assign(date=ONSETS["date"] - np.arange(len(ONSETS)) % 7 * DAY)
VALUES = LONG.rename(columns={"cases": "value"})


def parts(table, column, labels):
    small = table["cases"] // 4
    halves = table.assign(cases=table["cases"] - small), table.assign(cases=small)
    return pd.concat(
        half.assign(**{column: label}) for half, label in zip(halves, labels, strict=True)
    )


def cell(table, value, rows=(7,)):
    return table.assign(cases=table["cases"].astype(object).mask(table.index.isin(rows), value))


def but(value, cases=CASES):
    """With another value where `cell` puts its own."""
    cases = cases.copy()
    cases[3, 1] = value
    return cases


def across(titles):
    return pd.DataFrame(CASES.T, columns=titles).assign(id=["A1", "B2"])


def flagged(column, death, case, rows=16):
    deaths = VALUES[:rows].assign(value=2, **{column: death})
    return pd.concat([deaths, VALUES.assign(**{column: case})])


AGES = parts(LONG, "age", ["0-17", "18+"])
ADDED = parts(LONG, "delay", [0, 1]).rename(columns={"date": "reference_date"})
REPORTED = ADDED.assign(report_date=ADDED["reference_date"] + 7 * DAY * ADDED["delay"])
BY_DELAY = ADDED.pivot(index=["id", "reference_date"], columns="delay", values="cases")
BY_REPORT = REPORTED.pivot(index=["id", "reference_date"], columns="report_date", values="cases")
RATES = VALUES.assign(value=VALUES["value"] * 50 + 0.5).drop(7)
GAP = np.vstack([CASES[:7], np.zeros((30, 2)), CASES[7:]])
LATE = LONG.assign(date=LONG["date"].mask(LONG.index > 13, WEEKS[-1] + 210 * DAY))
UNKNOWN = but(np.nan)

# Refusals that print a whole command, and the cases that it gives in the end.
COMMANDS = {
    "added counts": (REPORTED.drop(columns="delay"), "", CASES),
    "delays down": (ADDED, "", CASES),
    "delays across": (BY_DELAY.add_prefix("d").reset_index(), "", CASES),
    "reports across": (BY_REPORT.rename(columns="{:%F}".format).reset_index(), "", CASES),
    "ages": (AGES, "", CASES),
    "ages, some twice": (pd.concat([AGES, AGES.tail(2)]), "", CASES),
    "a flag of deaths": (flagged("Fatalities", 1, 0), "", CASES),
    "one row of deaths": (flagged("Fatalities", 1, 0, rows=1), "", CASES),
    "a flag in letters": (flagged("fatal", "Y", "N"), "", CASES),
    "an outcome": (flagged("outcome", "death", "case"), "", CASES),
    "large rates": (RATES, "", UNKNOWN * 50 + 0.5),
    "a negative rate": (cell(LONG, -3), "--rates", UNKNOWN),
}
# Refusals and warnings that name a flag, and the cases that it gives.
FLAGS = {
    "a register": (REGISTER, "", "--line-list", CASES),
    "weights": (LONG, "--line-list", "--column cases=cases", CASES),
    "two diseases": (
        pd.concat([REGISTER.assign(disease="flu"), REGISTER.assign(disease="rsv")]),
        "--line-list",
        "--where disease=flu",
        CASES,
    ),
    "one report": (LONG, "--added", "--as-of 2024-02-26", CASES),
    "weeks across": (across(range(202407, 202415)), "", "--week-system mmwr", CASES),
    "weeks like months": (across(range(202401, 202409)), "", "--week-system iso", CASES),
    "weeks without a year": (
        across([f"W{n}" for n in range(1, 9)]),
        "--week-system iso",
        "--year 2024",
        CASES,
    ),
    "day or month first": (
        LONG[:2].assign(date="06/01/2024"),
        "--incident",
        "--date-order day-first",
        CASES[:1],
    ),
    "too short to tell": (LONG[:4], "", "--incident", CASES[:2]),
    "totals": (TOTALS, "", "--cumulative", CASES[1:]),
    "suppressed": (cell(LONG, "<5"), "", "--missing <5", UNKNOWN),
    "an unusual code": (cell(LONG, -5, [7, 15]), "--end 2024-02-17", "--missing=-5", UNKNOWN[:7]),
    "a decimal mark": (
        LONG.assign(cases=LONG["cases"].map("{:.0f}.000".format)),
        "",
        "--decimal comma",
        CASES * 1000,
    ),
    "percentages": (LONG.assign(cases=LONG["cases"].map("{}%".format)), "", "--rates", CASES),
    "rates called cases": (LONG.assign(cases=LONG["cases"] + 0.25), "", "--rates", CASES + 0.25),
    "an absent row": (LONG.drop(7), "", "--absent missing", UNKNOWN),
    "a blank": (cell(LONG, ""), "", "--absent zero", but(0)),
    "months without a case": (LATE, "--line-list --column cases=cases", "--absent zero", GAP),
    "a mistyped year": (LATE, "", "--end 2024-02-17", CASES[:7]),
    "a correction": (pd.concat([cell(LONG, 99), LONG[7:8]]), "", "--duplicates last", CASES),
    "equal parts": (pd.concat([LONG, LONG[7:8]]), "", "--duplicates sum", but(50)),
    "a week without cases": (
        LONG.assign(cases=but(0).cumsum(axis=0).ravel()),
        "--cumulative",
        "--absent zero",
        but(0)[1:],
    ),
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `stgp prepare`, and gives the cases, if any, and all that it said."""
    monkeypatch.chdir(tmp_path)
    REGIONS.to_csv("regions.csv", index=False)
    cubes = []
    monkeypatch.setattr(contract, "save_cube", lambda cube, _: cubes.append(cube))
    monkeypatch.setattr(inspect, "describe", lambda _, account: print(account))

    def run(line):
        cases = None if main(shlex.split(line)) else cubes[-1]["cases"].values
        return cases, "".join(capsys.readouterr())

    return run


def first_try(table, flags):
    table.to_csv("cases.csv", index=False)
    return f"prepare --cases cases.csv --regions regions.csv -o cube.nc {flags}"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_printed_command_leads_to_the_right_numbers(name, command):
    table, flags, expected = COMMANDS[name]
    cases, said = command(first_try(table, flags))
    assert cases is None
    for _ in range(2):
        if cases is None:
            cases, said = command(said.split("Run: stgp ")[1])
    np.testing.assert_array_equal(cases, expected)


@pytest.mark.parametrize("name", FLAGS)
def test_a_named_flag_leads_to_the_right_numbers(name, command):
    table, flags, cure, expected = FLAGS[name]
    cases, said = command(line := first_try(table, flags))
    assert cure.split()[0] in said
    assert cases is None or not np.array_equal(cases, expected, equal_nan=True)
    np.testing.assert_array_equal(command(f"{line} {cure}")[0], expected)


def test_several_diseases_are_told_of_the_flag_for_all():
    with pytest.raises(StgpError, match="use --each disease instead"):
        prepare(
            pd.concat([LONG.assign(disease="flu"), LONG.assign(disease="rsv", cases=1)]), REGIONS
        )


@pytest.mark.parametrize("code", [-99, -999, -1, "-9999.0", 99999])
def test_a_code_for_no_value_is_unknown(code, holds):
    cube = prepare(cell(LONG, code), REGIONS)
    holds(cube, UNKNOWN)
    assert "Warning: the cases table, line 8" in cube.attrs["history"]


def test_corrections_are_no_codes(holds):
    table = cell(cell(LONG, -1), -2, [9])
    holds(prepare(table, REGIONS), table["cases"].clip(lower=0).to_numpy(float).reshape(8, 2))


@pytest.mark.parametrize("label", [["00+"], ["Total"], []])
def test_a_total_may_have_strata_that_its_places_lack(label, holds):
    nation = [NATION.assign(age=age) for age in label] + [parts(NATION, "age", ["0-17", "18+"])]
    cube = prepare(pd.concat([LONG.assign(age="00+"), *nation]), REGIONS)
    holds(cube, CASES)
    assert cube.attrs["total_location"] == "XX"


def test_a_week_of_samples_is_their_mean(holds):
    samples = pd.concat(
        LONG.assign(date=LONG["date"] - days * DAY, cases=LONG["cases"] + error)
        for days, error in ((6, -0.5), (2, 0.5))
    )
    holds(prepare(samples, REGIONS, rates=True), CASES[:-1])
    holds(prepare(samples, REGIONS, rates=True, end=WEEKS[-1]), CASES)


@pytest.mark.parametrize("fault", ["absent", "blank", "repeated", "one place"])
def test_a_skipped_bulletin_is_not_put_into_the_next_week(fault, holds):
    table = LONG.assign(cases=np.arange(16) // 2 * 100.0)
    skipped, expected = [12, 13][: 1 if fault == "one place" else 2], np.full((7, 2), 100.0)
    table.loc[skipped, "cases"] = 500 if fault == "repeated" else np.nan
    expected[5, : len(skipped)] = np.nan
    cube = prepare(table if fault == "blank" else table.dropna(), REGIONS, cumulative=True)
    holds(cube, expected)
    assert "Warning: A bulletin of running totals was skipped" in cube.attrs["history"]


@pytest.mark.parametrize(("daily", "expected"), [(1, [7, 0, 14]), (10, [70, np.nan, 70])])
def test_a_daily_total_stands_for_a_week_only_if_it_grows_slowly(daily, expected):
    totals = [None if 7 < day <= 14 else daily * day for day in range(22)]
    cube = prepare(
        pd.DataFrame(
            {"date": pd.date_range("2024-01-06", periods=22), "A1": totals, "B2": range(22)}
        ),
        REGIONS,
        cumulative=True,
    )
    np.testing.assert_array_equal(cube["cases"][:, 0], expected)
