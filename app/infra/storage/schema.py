"""Bringing a database to this release's schema."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError

from app.core.refusals import Conflict
from app.infra.storage.database import Database


def migrate(database: Database, revision: str = "head") -> None:
    """Run the Alembic migrations in one transaction. Several processes may call it at once."""
    config = _config()
    with database.writing() as connection:
        database.advisory_lock(connection, "migrate")
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, revision)
        except CommandError as error:
            raise Conflict(f"The database belongs to a later release. {error}.") from error


def is_current(database: Database) -> bool:
    """Whether the database is at this release's latest migration."""
    with database.reading() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    return revision == ScriptDirectory.from_config(_config()).get_current_head()


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "migrations:")
    return config
