"""The column headers that are recognised in a file of rating actions, and tests of what a header
suggests.
"""

import re
from collections.abc import Iterable

from app.resources.histories.reading.agencies import AGENCY
from app.resources.matrices.reading.rows import ORIGIN, SECTOR
from app.tables import Field
from app.tables.fields import count_known
from app.tables.headers import words
from app.tables.vocabulary import DEFAULT_FLAGS, OBLIGOR_IDS, OBLIGOR_NAMES, RATINGS, names

# OBNAME, ISSNAME, R, RAD and RAC are tags of the agencies' Rule 17g-7 disclosures.
OBLIGOR = Field(
    "obligor",
    fallbacks=(
        *OBLIGOR_IDS,
        *names("obligor identifier, issuer identifier, gvkey, permno, cik"),
        *OBLIGOR_NAMES,
        *names("id, ticker, isin, cusip, bank, institution, sovereign, country, series"),
        *names("obname, issname, legal entity identifier"),
    ),
    composite=True,
)
DATE = Field(
    "date",
    names("rating date, rating action date, action date, effective date, event date"),
    names(
        "date of rating, as of date, as of, reporting date, report date, snapshot date, datadate, "
        "valid from, start date, datum, ratingdatum, stichtag, month, quarter, period, year, time, "
        "timestep, rad, effective from, date from, from date, rating start date, begin date"
    ),
    in_every_row=True,
)
RATING = Field(
    "rating",
    (*RATINGS, "new rating"),
    names("to rating, splticrm, to, state, r"),
    in_every_row=True,
)
UNTIL = Field("until", names("valid to, valid until, rating end date, effective to, date to"))
DEFAULTED = Field(
    "defaulted", fallbacks=("default date", "date of default", "ausfalldatum", *DEFAULT_FLAGS)
)
ACTION_CLASSES = names("rating action class, rating action classification, rac")
ACTION = Field(
    "action", fallbacks=(*ACTION_CLASSES, *names("rating action, action type, rating status"))
)
FIELDS = (
    *(OBLIGOR, DATE, RATING, SECTOR, AGENCY, UNTIL, DEFAULTED, ACTION),
    *(Field("next"), Field("prior")),
)

_END = re.compile(
    r"\b(end(dt|date)?|ended|to|until|till|thru|through|t?stop|exit|withdrawal|withdrawn|bis"
    r"|closed?|termination)\b"
)
_START = re.compile(r"\b(t?start(dt|date)?|begin|from|since|entry|von|ab)\b")
_RATING_END = re.compile(
    r"(dat(e|um) (of )?|(year|quarter|month|time) (?!end))?"
    r"((rating|grade|spell|valid(ity)?|eff(ective)?|gultig) ?)*"
    r"(end(e|ed|s)?|to|until|till|thru|through|t?stop|exit|withdraw(al|n)|bis)"
    r"( of (rating|spell|validity))?( ?(date|dt|datum|day|time|year|quarter|month|on|at))?"
)
_LATER = re.compile(
    r"\b(next|following|subsequent|lead\d?|later|after|end|ending|eoy|t ?p?1|fwd|forward|future)\b"
)
_EARLIER = re.compile(r"\b(prev|previous|prior|old|last|lag\d?|lagged|before|former|t ?m1)\b")


def names_key(header: str) -> bool:
    """Whether a header ends in `id`, `identifier` or `key`, like `loan_id`, and so may identify
    what is rated.
    """
    return not {"id", "identifier", "key"}.isdisjoint(words(header)[-1:])


def may_name_obligors(headers: Iterable[str]) -> bool:
    """Whether any of the headers could be that of an obligor's name or id."""
    return any(count_known([name], [OBLIGOR]) or names_key(name) for name in headers)


def names_end(header: str) -> bool:
    """Whether a header suggests an end date of any kind, such as `Valid to` or `Closed`."""
    return bool(_END.search(" ".join(words(header))))


def names_rating_end(header: str, start: str) -> bool:
    """Whether a header clearly names the date on which a rating ends.

    `End date` does, and `Watch end date` does not. `obs_end` does if `start`, the header of the
    rating's date, is `obs_start`.
    """
    name, first = (" ".join(words(text)) for text in (header, start))
    is_twin = name != first and _END.sub("|", name) == _START.sub("|", first)
    return is_twin or bool(_RATING_END.fullmatch(name))


def names_next(header: str) -> bool:
    """Whether a header suggests a later rating, such as `Next rating` or `rating_t1`."""
    return bool(_LATER.search(" ".join(words(header)))) and not names_prior(header)


def names_prior(header: str) -> bool:
    """Whether a header suggests an earlier rating, such as `Previous rating` or `From`."""
    is_lagged = _EARLIER.search(" ".join(words(header))) or re.search(r"(?i)t ?- ?1\)?$", header)
    return bool(is_lagged or count_known([header], [ORIGIN]))
