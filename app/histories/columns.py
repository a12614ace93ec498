"""The headers by which a file's columns are known as the fields of rating actions."""

from app.histories.agencies import AGENCY
from app.matrices.rows import SECTOR
from app.tables import Field
from app.tables.vocabulary import DEFAULT_FLAGS, OBLIGOR_IDS, OBLIGOR_NAMES, RATINGS, names

OBLIGOR = Field(
    "obligor",
    fallbacks=(
        *OBLIGOR_IDS,
        *names("obligor identifier, issuer identifier, gvkey, permno, cik"),
        *OBLIGOR_NAMES,
        *names("id, ticker, isin, cusip, bank, institution, sovereign, country, series"),
    ),
    required=True,
    composite=True,
)
DATE = Field(
    "date",
    names("rating date, rating action date, action date, effective date, event date"),
    names(
        "date of rating, as of date, as of, reporting date, report date, snapshot date, datadate, "
        "valid from, start date, datum, ratingdatum, stichtag, month, quarter, period, year, time, "
        "timestep"
    ),
    required=True,
    in_every_row=True,
)
RATING = Field(
    "rating",
    (*RATINGS, "new rating"),
    names("to rating, splticrm, to, state"),
    required=True,
    in_every_row=True,
)
UNTIL = Field("until", names("valid to, valid until, rating end date, effective to, date to"))
DEFAULTED = Field(
    "defaulted", fallbacks=("default date", "date of default", "ausfalldatum", *DEFAULT_FLAGS)
)
ACTION = Field("action", fallbacks=names("rating action, action type, rating status"))
FIELDS = (OBLIGOR, DATE, RATING, SECTOR, AGENCY, UNTIL, DEFAULTED, ACTION)
