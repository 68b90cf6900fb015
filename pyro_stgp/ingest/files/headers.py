"""The column names that are recognised for each role, the likeliest first."""

import re
import unicodedata


def plain(header: str) -> str:
    """A header in lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header).casefold())


def words(header: str) -> list[str]:
    """A header's words and numbers in lower case, also where only capitals set them apart."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return [plain(word) for word in re.findall(r"[^\W_]+", spaced)]


def _names(text: str) -> tuple[str, ...]:
    return tuple(map(plain, text.split()))


def _variants(nouns: str, patterns: str) -> str:
    return " ".join(p.format(noun) for noun in nouns.split() for p in patterns.split()) + " "


WEEK_END = _names(
    "week_end week_ending week_end_date week_ending_date week_ended end_date target_end_date "
    "end_of_week period_end period_end_date calendar_end_date date_end"
)
WEEK_START = _names(
    "week_start week_starting week_start_date week_beginning week_begin week_commencing week_of "
    "start_date start_of_week period_start period_start_date calendar_start_date date_start"
)
# The two ends of a period, where a table has both.
ENDS = (*WEEK_END, *_names("end date_to to_date"))
STARTS = (*WEEK_START, *_names("start date_from from_date begin begin_date"))
# Looked for only where there is no other date.
PERIOD = _names(
    "period time_period period_id period_code period_name pe year_month month_year "
    "onset_date date_onset date_of_onset "
    "symptom_onset_date specimen_date sample_date diagnosis_date event_date "
    "reporting_year_and_week end date_to to_date reference_date reference_week onset"
)
# Taken for `as_of` in a table of what each report added.
REPORT = _names("as_of report_date report_week report reported date_reported date_of_report issue")
_NEW = "new_{} {}_new daily_{} weekly_{} monthly_{} incident_{} daily_new_{} weekly_new_{} inc_{}"
_TOTAL = "cumulative_{} {}_cumulative cum_{} {}_cum total_{} {}_total tot_{}"
NEW = {
    "cases": _names(_variants("cases case confirmed", _NEW) + "nuovi_positivi nuovi_casi"),
    "deaths": _names(_variants("deaths death deceased", _NEW)),
}
TOTAL = {
    "cases": _names(
        _variants("cases case confirmed", _TOTAL)
        + "cumulative total_reported totale_casi cumulative_ytd"
    ),
    "deaths": _names(_variants("deaths death deceased", _TOTAL)),
}
FIPS = _names("fips county_fips fips_code county_fips_code census_fips_code geoid county_geoid")
_NAME = _names(
    "name location_name region_name area_name county_name municipality_name district_name "
    "ctyname admin2 county municipality district denominazione_provincia"
)
_GROUP = _names(
    "group state state_name province province_state region usps stusps stname statefp "
    "denominazione_regione canton bundesland"
)
_ID = (
    *_names("id location location_id region_id area_id"),
    *FIPS,
    *_names("code area_code region_code municipality_code district_code codice_provincia ags"),
)
NAMES: dict[str, tuple[str, ...]] = {
    "date": (
        *WEEK_END,
        *WEEK_START,
        *_names(
            "date day time report_date date_of_report date_reported reporting_date "
            "date_of_publication data datum fecha jour meldedatum datetime timestamp year_week"
        ),
    ),
    "as_of": _names("as_of"),
    "delay": _names(_variants("delay lag", "{} {}_days {}_weeks {}_months report_{} reporting_{}")),
    "year": _names(
        "year iso_year mmwr_year epi_year yr jahr anno current_mmwr_year meldejahr ano annee"
    ),
    "month": _names("month month_number month_name monat mes mois mese"),
    "week": _names(
        "week iso_week mmwr_week epi_week week_number week_no wk woche kw settimana "
        "reporting_week calendar_week meldewoche semana semaine"
    ),
    "id": _ID,
    "region_id": _ID,
    "cases": (
        *NEW["cases"],
        *_names("cases case_count confirmed confirmed_cases casos casi faelle anzahl_fall"),
        *TOTAL["cases"],
        *_names("disease_cases"),
    ),
    "deaths": (
        *NEW["deaths"],
        *_names("deaths death_count deceased fatalities deceduti"),
        *TOTAL["deaths"],
    ),
    "hotspot": _names("hotspot hotspots is_hotspot hotspot_label"),
    "name": _NAME,
    "group": _GROUP,
    "lon": _names("lon long longitude lng intptlong intptlon centroid_lon x"),
    "lat": _names("lat latitude intptlat centroid_lat y"),
    "population": _names("population pop total_population inhabitants residents einwohner"),
    "geometry": _names("geometry wkt geom"),
    "value": _names("value count counts n number observation label"),
    "weight": _names("weight adjacent is_neighbor is_neighbour"),
    "from": (),
    "to": (),
}
# Not known by name, but shaped like the name of an id or of a place.
ID_LIKE = re.compile(r"^(id|cod|fips|geoid|nuts|iso)|(id|code|cd|nr|fips|key)$")
NAME_LIKE = re.compile(r"(name|naam|nom|nome|nombre|place|area|city|town)$")
