"""However a table is saved or typed, it gives the same cube, or an error that names the cure."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pyro_stgp import StgpError, prepare
from pyro_stgp.ingest import limits
from pyro_stgp.ingest.files.delimited import read_delimited
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.reading import Reading


def text(table, **options):
    return table.to_csv(index=False, **options)


def grouped(table, mark, **options):
    cases = [f"{n:,}".replace(",", mark) for n in table["new_cases"]]
    return text(table.assign(new_cases=cases), **options)


def saved(writer, **options):
    writer(file := io.BytesIO(), **options)
    return file.getvalue()


def wide(table):
    return table.pivot(index="week_end", columns="id", values="new_cases")


FORMS = {
    "marked": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "unmarked utf-16": lambda t: text(t).encode("utf-16-be"),
    "windows lines": lambda t: text(t, lineterminator="\r\n"),
    "old mac lines": lambda t: text(t, lineterminator="\r"),
    "bars": lambda t: text(t, sep="|"),
    "title and notes": lambda t: "Cases, by week\n\n# Source: us, them\n" + text(t) + "\nA note\n",
    "empty rows": lambda t: text(t).replace("\n", "\n,,\n\n"),
    "two files joined": lambda t: text(t[:6]) + text(t[6:]),
    "a row of totals": lambda t: text(t) + "Total,,5566\n",
    "padded quotes": lambda t: text(t, quoting=1).replace('","', '", "'),
    "header case": lambda t: text(t.set_axis([" Week Ending", "FIPS", "New Cases"], axis=1)),
    "thousands commas": lambda t: grouped(t, ","),
    "thousands points": lambda t: grouped(t, ".", sep=";"),
    "thousands spaces": lambda t: grouped(t, "\u202f"),
    "decimal commas": lambda t: text(t.astype({"new_cases": float}), sep=";", decimal=","),
    "three decimals": lambda t: text(t.astype({"new_cases": float}), float_format="%.3f"),
    "ids as numbers": lambda t: text(t.astype({"id": float})),
    "names for ids": lambda t: text(
        t.replace({"01001": "AUTAUGA", "01003": "Baldwin", "35013": "Doña Ana"})
    ).encode("cp1252"),
    "shuffled": lambda t: text(t.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "places across": lambda t: wide(t).to_csv(),
    "a column of notes": lambda t: wide(t).assign(notes="checked").to_csv(),
    "a column without a name": lambda t: text(t.assign(**{"": "checked"})),
    "dates across": lambda t: wide(t).T.to_csv(),
    "week starts": lambda t: text(
        t.assign(week_start=t["week_end"] - pd.Timedelta(days=6)).drop(columns="week_end")
    ),
    "serial dates": lambda t: text(t.assign(week_end=np.repeat([44198, 44205, 44212, 44219], 3))),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "xz": lambda t: lzma.compress(text(t).encode()),
    "bzip2": lambda t: bz2.compress(text(t).encode(), 1),
    "parquet": lambda t: t.to_parquet(),
    "feather": lambda t: saved(t.to_feather),
    "old stata": lambda t: saved(t.to_stata, write_index=False),
    "stata": lambda t: saved(t.to_stata, write_index=False, version=118),
    "hxl tags": lambda t: text(t).replace("\n", "\n#date,#adm2 +code,#affected+infected\n", 1),
    "one hxl tag": lambda t: text(t).replace("\n", "\n,,#affected\n", 1),
    "hxl tags above": lambda t: "#date,#adm2,#affected\n" + text(t),
}
DATES = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y", "%FT23:00:00Z"]
FORMS |= {form: lambda t, form=form: text(t, date_format=form) for form in DATES}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_same_cube(form, weekly, regions, write):
    cube = prepare(write(FORMS[form](weekly)), regions, cumulative=False)
    xr.testing.assert_equal(cube, prepare(weekly, regions))
    assert cube["cases"].values.ravel().tolist() == weekly["new_cases"].tolist()


def test_workbooks_archives_and_objects(weekly, regions, tmp_path):
    clean, book, archive = prepare(weekly, regions), tmp_path / "a.xlsx", tmp_path / "a.zip"
    with pd.ExcelWriter(book) as writer:
        weekly.to_excel(writer, sheet_name="counts", startrow=2, startcol=1, index=False)
        regions.to_excel(writer, sheet_name="places")
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("counts.csv", text(weekly))
    with pytest.raises(StgpError, match="counts, places; choose one with --sheet"):
        prepare(book, regions)
    xr.testing.assert_equal(prepare(book, regions, sheet="counts"), clean)
    xr.testing.assert_equal(prepare(weekly, book, sheet="places"), clean)
    for source in (archive, weekly.set_index(["week_end", "id"]), wide(weekly), clean["cases"]):
        xr.testing.assert_equal(prepare(source, regions, cumulative=False), clean)
    xr.testing.assert_equal(prepare(clean[["cases"]], clean, clean, cumulative=False), clean)


@pytest.mark.parametrize(
    ("header", "rows", "options", "ends"),
    [
        ("iso_year,iso_week", ["2020,53", "2021,1"], {}, ["2021-01-03", "2021-01-10"]),
        ("MMWR Year,MMWR Week", ["2020,53", "2021,1"], {}, ["2021-01-02", "2021-01-09"]),
        ("year,week", ["2014,53", "2015,1"], {"week_system": "mmwr"}, ["2015-01-03", "2015-01-10"]),
        ("epiweek", ["202152", "202201"], {"week_system": "mmwr"}, ["2022-01-01", "2022-01-08"]),
        ("week", ["2019-W52", "2020-W01"], {}, ["2019-12-29", "2020-01-05"]),
        ("date", ["2021-01-04", "2021-01-11"], {}, ["2021-01-04", "2021-01-11"]),
        (
            "date",
            ["2021-01-04", "2021-01-11"],
            {"week_dates": "start"},
            ["2021-01-10", "2021-01-17"],
        ),
        ("date", ["1/2/21", "8/2/21"], {"date_order": "day-first"}, ["2021-02-01", "2021-02-08"]),
    ],
)
def test_weeks(header, rows, options, ends, regions, write):
    path = write(f"{header},id,new_cases\n" + "".join(f"{row},01001,4\n" for row in rows))
    assert list(prepare(path, regions, **options).get_index("time").strftime("%F")) == ends


HEAD = "week_end,id,new_cases\n"
WEEKS = HEAD + "2021-01-02,01001,1\n2021-01-09,01001,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "1/2/21,01001,1\n8/2/21,01001,2\n", "line 2.*--date-order"),
        (HEAD + "13/2/21,01001,1\n2/20/21,01001,2\n", "another order"),
        ("year,week,id,new_cases\n2021,1,01001,1\n", "--week-system"),
        ("iso_year,week,id,new_cases\n2021,54,01001,1\n", "line 2.*no ISO year and week"),
        (WEEKS.replace("new_", ""), "--incident or --cumulative"),
        (WEEKS + "2021-01-09,1001,3\n", "lines 3 and 4.*both 2 and 3.*--duplicates"),
        (WEEKS + "\n2021-01-16,01001,<5\n", "line 5, column 'new_cases': '<5'.*--missing"),
        (WEEKS + "2021-01-16,01001,1e400\n", "line 4.*too large"),
        (WEEKS + "2021-02-30,01001,1\n", "line 4.*not a date"),
        (WEEKS + "2021-01-17,01001,1\n", "line 4.*is a Sunday"),
        (WEEKS + "3021-01-16,01001,1\n", "line 4.*not a date"),
        (WEEKS + "2021-01-16,01001,1\n2121-01-04,01001,1\n", "line 5.*days from the other dates"),
        (WEEKS + "2021-01-16,01001,1,234\n", "line 4: has 4 cells"),
        (WEEKS + '2021-01-16,"01001,1\n2021-01-23,01001,1\n', "line 4: a quote"),
        (HEAD + "2021-01-02,01001,1.234\n", "--decimal"),
        ("date,id,new_cases\n2021-01-01,01001,1\n2021-04-01,01001,2\n", "daily, weekly or monthly"),
        (WEEKS.replace("new_cases", "ill"), "--column cases=NAME"),
        (WEEKS.replace("01001", "X"), "--column id=NAME"),
        ("week_end,id,cases,Cases\n2021-01-02,01001,1,2\n", "two columns"),
        (HEAD, "no rows"),
        ("", "empty"),
        (b"\x89PNG\0\0\0" + bytes(range(1, 99)), "not text"),
        (gzip.compress(WEEKS.encode(), mtime=0)[:-9], "cannot be read"),
        (b"PAR1 and no more", "damaged"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1", mtime=0), "R data file.*write.csv"),
        (lzma.compress(b"RDX3\nX\n\0\0\0\3"), "R workspace"),
        (b"$FL2@(#) IBM SPSS STATISTICS\0\0", "SPSS"),
        ('[{"date": "2021-01-02"}]', "JSON"),
        ("<!DOCTYPE html><p>a,b</p>", "web page"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cure(content, message, regions, write):
    with pytest.raises(StgpError, match=f"table.csv.*{message}"):
        prepare(write(content), regions)


def test_flags_settle_what_is_open(regions, write):
    path = write("wann;wo;krank\n02.01.2021;01001;1.234\n09.01.2021;01001;<5\n")
    columns = {"date": "wann", "id": "WO", "cases": "krank"}
    options = {"cumulative": False, "date_order": "day-first", "decimal": "comma", "missing": "<5"}
    cube = prepare(path, regions, columns=columns, **options)
    np.testing.assert_array_equal(cube["cases"][:, 0], [1234, np.nan])
    with pytest.raises(StgpError, match="--column deaths=tot: no file has"):
        prepare(path, regions, columns={**columns, "deaths": "tot"}, **options)


def test_encodings_of_names(weekly, regions, write):
    table = text(regions.assign(name=["Győr", "Pécs", "Őrség"]))
    named = prepare(weekly, write(table.encode("cp1250")), encoding="cp1250")
    assert list(named["name"].values) == ["Győr", "Pécs", "Őrség"]
    assert "--encoding" in prepare(weekly, write(table.encode("cp1250"))).attrs["history"]
    mixed = table.encode().replace("Pécs".encode(), "Pécs".encode("cp1252"))
    xr.testing.assert_equal(prepare(weekly, write(mixed)), named)


@pytest.mark.parametrize("what", limits.LIMITS)
def test_each_limit_is_kept(what, weekly, regions, write, monkeypatch):
    path = write(gzip.compress((text(weekly) + "\n" * 1000).encode()))
    monkeypatch.setitem(limits.LIMITS, what, 500 if what.startswith("bytes") else 2)
    with pytest.raises(StgpError, match=f"more than .* {what[:4]}"):
        prepare(path, regions)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=5),
    st.sampled_from([".,", ",.", ", ", ".'"]),
)
def test_numbers_survive_any_marks(hundredths, marks):
    cells = [f"{n / 100:,.2f}".translate(str.maketrans(".,", marks)) for n in hundredths]
    data = "id\tvalue\n" + "".join(f"a\t{cell}\n" for cell in cells)
    table = read_delimited(data.encode(), "table", Reading())
    assert numbers(table, 1).tolist() == [n / 100 for n in hundredths]


def test_damage_never_gives_a_traceback(weekly, regions, write):
    rng, outcomes = np.random.default_rng(0), set()
    files = {
        "cases": text(weekly),
        "regions": text(regions),
        "adjacency": "from,to,km\n01001,01003,4\n01003,35013,5\n",
        "covariates": text(weekly),
        "hotspots": text(weekly.drop(columns="new_cases")[:4]),
    }
    for role in list(files) * 10:
        data = bytearray(files[role].encode())
        for at in rng.integers(len(data) - 8, size=2):
            data[at : at + rng.integers(4)] = bytes([rng.choice(list(b'\n\r,;"-.09x \xe9'))])
        try:
            prepare(**{"cases": weekly, "regions": regions, role: write(bytes(data))})
            outcomes.add("read")
        except StgpError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
