"""The column headers that are recognised for each field of a position, such as `EAD` for the
exposure.
"""

from itertools import product

from app.tables import Field
from app.tables.fields import FieldRole
from app.tables.headers import key
from app.tables.vocabulary import OBLIGOR_IDS, OBLIGOR_NAMES, RATINGS, SECTORS, names

_POSITIONS = names("position, exposure, loan, facility, deal, contract, account, trade, instrument")
_IDS = names("id, number, no, nr, ref, reference")
TOTAL_EXPOSURES = names("total exposure, total ead, total balance, sum of exposure, sum of ead")
DRAWN = frozenset(
    key(name)
    for name in names(
        "drawn, drawn amount, drawn amt, drawn balance, drawn exposure, amount drawn, utilised, "
        "utilized, utilised amount, utilized amount, funded amount, funded balance"
    )
)
"""The normalised headers that say that an amount is only the drawn part of a facility."""

FIELDS = (
    Field(
        "id",
        fallbacks=(
            *(f"{position} {word}" for position, word in product(_POSITIONS, _IDS)),
            *names("security id, asset id, isin, cusip, sedol, reference, ref, number, no, nr"),
        ),
        role=FieldRole.ID,
        is_label=True,
    ),
    Field(
        "obligor",
        OBLIGOR_IDS,
        OBLIGOR_NAMES,
        composite=True,
        role=FieldRole.NAME,
        is_label=True,
        last_resorts=names(
            "name of issuer, name of the issuer, name of borrower, name of the borrower, "
            "name of company, name of the company, name of obligor, name of counterparty, "
            "issuer description, name of the instrument, name of instrument, instrument name, "
            "security name, name of security, name of the security, holding name, holdings name, "
            "holding, holdings, security description, security, bond name, issue name, "
            "investment name, asset name, instrument, investment, description, "
            "portfolio company"
        ),
    ),
    Field(
        "rating",
        RATINGS,
        composite=True,
        in_every_row=True,
        role=FieldRole.QUALITY,
        last_resorts=names(
            "bond rating, security rating, issue rating, average rating, index rating, "
            "blended rating, rating composite, loan grade, facility rating, quality"
        ),
    ),
    Field("sector", SECTORS, names("business, business line, segment"), is_label=True),
    Field(
        "exposure",
        (
            *names(
                "exposures, ead, exposure at default, exposure amount, exposure value, ead amount, "
                "credit exposure, net exposure, gross exposure, current exposure, market value, "
                "mkt value, mkt val, mv, fair value, book value, carrying amount, carrying value, "
                "gross carrying amount, notional, notional amount, notional value, nominal, "
                "nominal amount, nominal value, par, par value, par amount, face value, "
                "face amount, balance, current balance, loan balance, outstanding, "
                "outstanding balance, outstanding amount, amount outstanding, principal, "
                "principal balance, outstanding principal, upb, drawn, drawn amount, "
                "outstanding bal, current bal, bal, ead amt, exposure amt, ead post crm, "
                "ead post ccf and post crm, "
                "loan amount, amount, marktwert, buchwert, encours, exposition, exposicion, saldo"
            ),
            *TOTAL_EXPOSURES,
        ),
        names("loan amnt, amt, betrag, montant, value, size"),
        in_every_row=True,
        role=FieldRole.AMOUNT,
        last_resorts=names(
            "base market value, market value base, total market value, current market value, "
            "current amount, current principal, principal amount, principal outstanding, "
            "amount disbursed and outstanding, remaining balance, val"
        ),
    ),
    Field(
        "lgd",
        names(
            "loss given default, downturn lgd, lgd downturn, expected lgd, mean lgd, lgd mean, "
            "lgd est, lgd estimate, exposure weighted average lgd, "
            "average lgd, avg lgd, lgd rate, loss severity, severity, verlustquote"
        ),
    ),
    Field(
        "recovery",
        names("recovery rate, expected recovery, expected recovery rate, recovery assumption"),
    ),
    Field(
        "lgd_sd",
        names(
            "sd lgd, lgd std, lgd std dev, lgd stdev, lgd standard deviation, lgd vol, "
            "lgd volatility, lgd sigma"
        ),
    ),
    Field(
        "count",
        names(
            "obligors, number of obligors, no of obligors, n obligors, num obligors, "
            "obligor count, number of borrowers, number of issuers, number of names, "
            "number of loans, no of loans, n loans, num loans, loan count, cnt, anzahl"
        ),
    ),
    Field(
        "pd",
        names(
            "probability of default, default probability, prob default, prob of default, pd 1y, "
            "1y pd, pd 1 year, 1 year pd, one year pd, pd 12m, 12m pd, 12 month pd, annual pd, "
            "ttc pd, pd ttc, pit pd, pd pit, edf, average pd, avg pd, mean pd, "
            "exposure weighted average pd, ausfallwahrscheinlichkeit"
        ),
        role=FieldRole.QUALITY,
        last_resorts=names(
            "pd rate, pd value, pd estimate, pd est, pd final, final pd, model pd, predicted pd, "
            "obligor pd, borrower pd, regulatory pd, default prob, prob of def"
        ),
    ),
    Field(
        "maturity",
        names(
            "years to maturity, months to maturity, days to maturity, time to maturity, "
            "remaining maturity, residual maturity, effective maturity, remaining term, "
            "residual term, remaining tenor, remaining life, average maturity, restlaufzeit"
        ),
        names("maturity date, maturity dt, mat date, final maturity, expiry date, end date"),
    ),
    Field(
        "duration",
        names("spread duration, spread dur"),
        names("modified duration, mod duration, mod dur, effective duration, eff duration"),
    ),
)
FIELD = {field.name: field for field in FIELDS}
