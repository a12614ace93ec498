"""The database of every release opens whole, on SQLite and on Postgres."""

import json
import shutil
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from app.infra.storage.database import Database
from app.infra.storage.schema import migrate
from app.release import VERSION
from tests.promises.release import RELEASES, expected_loss
from tests.support.in_process import in_process_client
from tests.support.jobs import eventually


def copy_to_postgres(file, settings):
    """As that release would have left it there: its schema, then its rows."""
    source, target, tables = (
        sa.create_engine(f"sqlite:///{file}"),
        Database(settings),
        sa.MetaData(),
    )
    with source.connect() as reading:
        migrate(target, reading.scalar(sa.text("SELECT version_num FROM alembic_version")))
        tables.reflect(reading, only=lambda name, _: name != "alembic_version")
        with target.writing() as writing:
            for table in tables.sorted_tables:
                for row in reading.execute(table.select()).mappings():
                    writing.execute(table.insert(), {name: zoned(row[name]) for name in row})
    source.dispose()
    target.close()


def zoned(value):
    return value.replace(tzinfo=UTC) if isinstance(value, datetime) else value


def assert_holds(now, then, place):
    """A later release may say more, but nothing else."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, f"{place}/{name}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}/{index}")
    else:
        assert now == then or now == pytest.approx(then, rel=1e-9), place


@pytest.mark.parametrize("release", sorted({VERSION, *(f.stem for f in RELEASES.glob("*.db"))}))
def test_a_release_s_database_opens_whole(release, settings):
    facts = json.loads((RELEASES / f"{release}.json").read_text())
    file = shutil.copy(RELEASES / f"{release}.db", settings.data_dir / "creditloss.db")
    if settings.database_url:
        copy_to_postgres(file, settings)
    with in_process_client(settings) as client:
        client.headers["Authorization"] = f"Bearer {facts['revoked']}"
        assert client.get("/v1/jobs").status_code == 401
        client.headers["Authorization"] = f"Bearer {facts['key']}"
        for url, answer in facts["answers"].items():
            assert_holds(client.get(url).raise_for_status().json(), answer, url)
        for loss in facts["losses"]:
            # Some are averages over sampled scenarios, which a later NumPy may draw otherwise.
            found = expected_loss(client, loss["request"])
            assert found == pytest.approx(loss["expected_loss"], rel=0.01)
        assert eventually(lambda: client.get(f"{facts['queued']}/result").is_success, 30)
