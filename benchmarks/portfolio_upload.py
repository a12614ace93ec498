"""Uploading and storing large portfolios over HTTP. Memory is the whole API process's peak."""

import io
from collections.abc import Iterator

import numpy as np
import polars as pl

from app.risk.ratings.scale import NOTCHES
from benchmarks.harness import peak_megabytes, print_table, seconds, service

_SECTORS = ["Mining & Construction", "Manufacturing", "Trade", "Finance, Insurance", "Services"]


def loan_tape(rows: int) -> pl.DataFrame:
    """Seven columns, with two loans to an obligor on average."""
    random = np.random.default_rng(1)
    obligor = pl.Series(random.integers(rows // 2, size=rows))
    return pl.DataFrame(
        {
            "Loan ID": "L" + pl.int_range(rows, eager=True).cast(pl.String),
            "Obligor": "C" + obligor.cast(pl.String),
            "Rating": pl.Series(NOTCHES).gather(obligor % len(NOTCHES)),
            "Sector": pl.Series(_SECTORS).gather(obligor % len(_SECTORS)),
            "EAD": random.lognormal(11, 1.2, rows).round(2),
            "LGD": random.beta(2, 3, rows).round(3),
            "Region": pl.Series(["North", "South", "East"]).gather(obligor % 3),
        }
    )


def as_csv(tape: pl.DataFrame) -> bytes:
    return tape.write_csv().encode()


def as_german_report(tape: pl.DataFrame) -> bytes:
    """A title, a code page, decimal commas, currency and percent signs, and a total."""
    dressed = tape.with_columns(
        EAD=pl.format("{} €", "EAD").str.replace(".", ",", literal=True),
        LGD=pl.format("{}%", (100 * pl.col("LGD")).round(1)).str.replace(".", ",", literal=True),
    )
    body = dressed.write_csv(separator=";", line_terminator="\r\n")
    return f"Kreditbücher\r\n\r\n{body}Summe;;;;{tape['EAD'].sum():.0f};;\r\n".encode("cp1252")


def as_statement(tape: pl.DataFrame) -> bytes:
    """A tenth of the obligors unrated, and above every 500 loans a heading with their subtotal."""
    is_rated = ~pl.col("Obligor").str.ends_with("7")
    loans = tape.with_columns(pl.when(is_rated).then("Rating"), part=pl.int_range(pl.len()) // 500)
    headings = loans.group_by("part").agg(pl.sum("EAD").round(2))
    headings = headings.with_columns(Obligor=pl.format("Branch {}", "part"))
    rows = pl.concat([headings, loans], how="diagonal").sort("part", maintain_order=True)
    return as_csv(rows.select(tape.columns)) + f",Total,,,{tape['EAD'].sum():.2f},,\n".encode()


def as_parquet(tape: pl.DataFrame) -> bytes:
    tape.write_parquet(output := io.BytesIO())
    return output.getvalue()


def as_workbook(tape: pl.DataFrame) -> bytes:
    tape.write_excel(output := io.BytesIO())
    return output.getvalue()


def upload(data: bytes, rows: int) -> tuple[float, float]:
    """Seconds and megabytes, in a service that has read only a small file before."""
    with service(workers=0) as running:

        def post(body: bytes, positions: int) -> None:
            # As a file: httpx copies the rest of one large bytes object after each write.
            answer = running.client.post("/v1/portfolios", content=io.BytesIO(body))
            stored = answer.raise_for_status().json()
            assert stored["summary"]["positions"] == positions

        post(as_csv(loan_tape(100)), 100)
        return seconds(lambda: post(data, rows)), peak_megabytes(running.api.pid)


def measurements() -> Iterator[tuple[str, str, str]]:
    times = {}
    for kind, save, rows in (
        ("CSV", as_csv, 100_000),
        ("CSV", as_csv, 500_000),
        ("CSV", as_csv, 1_000_000),
        ("CSV", as_csv, 5_000_000),
        ("CSV as a German report", as_german_report, 1_000_000),
        ("CSV with unrated rows and subtotals", as_statement, 1_000_000),
        ("Parquet", as_parquet, 1_000_000),
        ("xlsx", as_workbook, 100_000),
    ):
        times[kind, rows], memory = upload(save(loan_tape(rows)), rows)
        target = "5 s, 1,000 MB" if rows == 1_000_000 else ""
        yield f"{rows:,} positions, {kind}", target, f"{times[kind, rows]:.2f} s, {memory:,.0f} MB"
    for rows in (100_000, 500_000):
        ratio = times["CSV", 10 * rows] / times["CSV", rows]
        yield f"{10 * rows:,} positions against {rows:,}", "12 times", f"{ratio:.1f} times"


if __name__ == "__main__":
    print_table(measurements())
