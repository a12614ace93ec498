"""Header names that several kinds of upload share, for obligors, ratings, sectors and default
flags.
"""

from itertools import product


def names(listed: str) -> tuple[str, ...]:
    """Split a list of header names written as one string, such as `"ead, exposure"`."""
    return tuple(listed.split(", "))


_PARTIES = names("obligor, counterparty, cpty, borrower, issuer, customer, client, debtor")
_FIRMS = names("company, entity, firm, corporation, cust")
_IDS = names("id, number, no, nr, code, key, ref")
_AGENCIES = names("s&p, sp, moody's, moody, fitch, dbrs")

OBLIGOR_IDS = (*(f"{party} {word}" for party, word in product(_PARTIES + _FIRMS, _IDS)),)
OBLIGOR_NAMES = (
    "lei",
    *(name for party in _PARTIES + _FIRMS for name in (party, f"{party} name")),
    *names(
        "legal name, reference entity, kunde, kreditnehmer, emittent, emetteur, contrepartie, name"
    ),
)
RATINGS = (
    *names(
        "ratings, credit rating, current rating, issuer rating, obligor rating, borrower rating, "
        "counterparty rating, internal rating, external rating, agency rating, composite rating, "
        "long term rating, lt rating, final rating, risk rating, rating grade, rating class, "
        "rating category, grade, risk grade, credit grade, internal grade, credit quality, rtg, "
        "int rating, ext rating, rating internal, rating external, rating symbol, curr rtg, "
        "ratingklasse, bonitat, notation, calificacion"
    ),
    *(name for by in _AGENCIES for name in (by, f"{by} rating", f"rating {by}")),
)
SECTORS = names(
    "sectors, industry, industry sector, sector name, industry name, industry group, gics sector, "
    "economic sector, business sector, sector code, industry code, industry type, "
    "obligor industry group, branche, "
    "sektor, secteur, settore"
)
DEFAULT_FLAGS = names(
    "defaulted, default flag, default indicator, default status, in default, is default, default"
)
LEGAL_FORMS = (
    r"ltd|limited|inc|corp|corporation|co|company|plc|llc|llp|lp|s\.?a|s\.?p\.?a|ag|n\.?v|b\.?v|se"
    r"|ab|asa|oyj|gmbh|pty|pvt"
)
"""A regular expression for the legal forms that end a company's name, such as Ltd or GmbH."""
FIRM = rf"(?i)\s({LEGAL_FORMS}|holdings?|capital|energies)\.?$"
"""Matches text that ends like a company's name, such as `Total SA` or `Total Energies`."""
