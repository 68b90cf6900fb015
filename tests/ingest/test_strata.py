"""Several series in one table."""

import shlex

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import StgpError, as_of, open_cube, prepare
from pyro_stgp.cli import main


def parted(table, column, levels, total=None, seed=0):
    """Each count split at random among `levels`, with a row for their `total` if it has a name."""
    shares = np.random.default_rng(seed).multinomial(
        table["new_cases"], [1 / len(levels)] * len(levels)
    )
    parts = [
        table.assign(**{column: level}, new_cases=n)
        for level, n in zip(levels, shares.T, strict=True)
    ]
    parts += [] if total is None else [table.assign(**{column: total})]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=seed)


@pytest.mark.parametrize("duplicates", [None, "sum"])
@pytest.mark.parametrize(
    ("levels", "total"), [(["a", "b"], "00+"), ([1, 2, 3], 0), (["m", "f"], "")]
)
def test_a_total_is_known_by_its_numbers(levels, total, duplicates, table, regions, holds):
    holds(prepare(parted(table, "k", levels, total), regions, duplicates=duplicates), table)


def test_totals_in_other_layouts(table, regions, holds):
    ages = parted(table, "age", ["0-17", "18-64", "65+"], "zz")
    sexes = parted(table, "age", ["m", "f"], seed=1)
    young = ages["age"] == "0-17"
    finest = parted(ages[ages["age"] != "zz"], "sex", ["m", "f"])
    by_sex = finest.groupby(["week_end", "id", "sex"], as_index=False)["new_cases"].sum()
    layouts = [
        pd.concat([finest, ages.assign(sex="t"), by_sex.assign(age="zz")]),
        pd.concat([ages.assign(sex="t"), sexes.rename(columns={"age": "sex"}).assign(age="zz")]),
        pd.concat([ages, sexes]),
        ages.assign(age=ages["age"] + ages["id"]),
        pd.concat([table.assign(k="t"), table.assign(k="a"), table.assign(k="b", new_cases=0)]),
        ages.assign(rate=ages["new_cases"] / 7, people=ages["age"].map(len)),
        ages.assign(new_cases=ages["new_cases"].mask(young & (ages.index % 3 == 0))),
        ages.assign(new_cases=ages["new_cases"] - young),  # some of unknown age
        ages[~young].replace("zz", "All ages"),
        ages.drop(ages.index[ages["age"] == "zz"][:2]),
        ages.pivot(index=["week_end", "age"], columns="id", values="new_cases"),
        ages.pivot(index=["id", "age"], columns="week_end", values="new_cases"),
    ]
    for layout in layouts:
        holds(prepare(layout, regions, cumulative=False), table)
    holds(prepare(ages.drop(columns="age"), regions, duplicates="sum"), table)


@pytest.mark.parametrize(
    "shares", [{"0-17": 2, "18-64": 5, "65+": 3}, {"Male": 5, "Female": 5, "Unknown": 0}]
)
def test_half_of_the_cases_are_no_total(shares, table, regions, holds):
    parts = [table.assign(k=k, new_cases=table["new_cases"] * n) for k, n in shares.items()]
    cube = prepare(pd.concat(parts), regions, duplicates="sum")
    holds(cube, table.assign(new_cases=table["new_cases"] * 10))


def test_labels_in_other_spellings(table, regions, holds):
    ages = parted(table, "age", ["a", "b"], "All").sort_index()
    holds(prepare(ages.assign(age=ages["age"].mask(ages.index == 48, "ALL.")), regions), table)
    cube = prepare(ages.assign(age=ages["age"].mask(ages.index == 48, "Alle")), regions)
    holds(cube, table.assign(new_cases=table["new_cases"].mask(table.index == 0)))
    assert "for want of a row whose age is 'All'" in cube.attrs["history"]


def test_diseases_that_never_share_a_date_get_a_warning(table, regions):
    cube = prepare(table.assign(disease=np.repeat(["flu", "rsv"], 12)), regions)
    assert "every disease (flu, rsv) were read as one" in cube.attrs["history"]


def test_running_totals_by_age_are_not_taken_for_corrections(table, regions):
    totals = table.assign(new_cases=table.groupby("id")["new_cases"].cumsum())[:9]
    with pytest.raises(StgpError, match="--duplicates sum"):
        prepare(parted(totals, "age", ["a", "b"]), regions, cumulative=True)


def test_a_subtotal_is_never_added_to_its_parts(table, regions, holds):
    ages = parted(table, "age", ["young", "old"])
    ages = pd.concat([ages, parted(ages[ages["age"] == "young"], "age", ["0-4", "5-17"])])
    with pytest.raises(StgpError, match="'young' holds others"):
        prepare(ages, regions, duplicates="sum")
    with pytest.raises(StgpError, match="^(?!.*--duplicates).*--where"):
        prepare(ages, regions)
    holds(prepare(ages, regions, duplicates="sum", where={"age": ["young", "old"]}), table)


def test_ages_that_overlap_are_not_added(table, regions):
    with pytest.raises(StgpError, match=r"'18\+' holds others"):
        prepare(parted(table, "age", ["0-17", "18+", "65+"]), regions, duplicates="sum")


def test_the_command_in_the_error_gives_the_right_numbers(table, regions, write, holds, capsys):
    flu = parted(table, "age group", ["a", "b"]).assign(target="flu admissions")
    both = pd.concat([flu.assign(target="share", new_cases=flu["new_cases"] / 997), flu])
    files = [write(t.to_csv(index=False), n) for t, n in ((both, "a b.csv"), (regions, "r.csv"))]
    output = str(files[0].with_name("cube.nc"))
    assert (
        main(
            [
                "prepare",
                "--cases",
                str(files[0]),
                "--regions",
                str(files[1]),
                "--incident",
                "-o",
                output,
            ]
        )
        == 1
    )
    message, _, command = capsys.readouterr().err.partition("Run: stgp ")
    assert "target (share, flu admissions)" in message
    assert main(shlex.split(command)) == 0
    holds(open_cube(output), table)


def test_where_chooses_in_every_file(table, regions, holds):
    both = pd.concat([table.assign(disease="Flu"), table.assign(disease="RSV", new_cases=3)])
    with pytest.raises(StgpError, match=r"^(?!.*--duplicates).*disease \(Flu, RSV\).*disease=Flu"):
        prepare(both, regions)
    other = {"deaths": "new_deaths", "covariates": "tests"}
    files = {role: both.rename(columns={"new_cases": title}) for role, title in other.items()}
    cube = prepare(both, regions, where="Disease=flu", **files)
    holds(cube, table)
    assert (cube["deaths"] == cube["cases"]).all() and (cube["tests"] == cube["cases"]).all()
    for where, message in [
        ({"virus": "a"}, "no such column"),
        ({"disease": "x"}, "Flu, RSV"),
        ("flu", "a column and a value"),
    ]:
        with pytest.raises(StgpError, match=message):
            prepare(both, regions, where=where)


def test_versions_under_another_name_are_pointed_to(table, regions):
    both = pd.concat(
        [table.assign(issue="2025-03-01", new_cases=1), table.assign(issue="2025-03-08")]
    )
    with pytest.raises(StgpError, match="--column as_of=issue"):
        prepare(both, regions)


def test_a_vintage_may_restate_one_stratum(table, regions, holds):
    ages = parted(table, "age", ["a", "b"]).sort_index().assign(as_of="2025-03-01")
    late = ages[:1].assign(as_of="2025-03-08", new_cases=ages["new_cases"][0] + 5)
    cube = prepare(pd.concat([ages, late]), regions, duplicates="sum")
    holds(as_of(cube, "2025-03-02"), table)
    holds(cube, table.assign(new_cases=table["new_cases"] + 5 * (table.index == 0)))
