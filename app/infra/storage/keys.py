"""API keys. Only their hashes are kept; being 256 random bits, they need no slow hash."""

import re
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from app.core.encoding import digest
from app.core.problems import InvalidInput
from app.core.refusals import NotFound
from app.infra.storage.database import Database
from app.infra.storage.lru_cache import outlast_recent
from app.infra.storage.tables import api_keys

_TENANT_OF_KEY = sa.select(api_keys.c.tenant).where(
    api_keys.c.key_hash == sa.bindparam("key_hash"), api_keys.c.revoked_at.is_(None)
)
_ANY_KEY = sa.select(api_keys.c.id).limit(1)


class Keys:
    """Creates, revokes and looks up the API keys of all tenants."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, tenant: str) -> str:
        """Store and return a new key for the tenant, `cl_ID_SECRET`. Its `ID` is not secret."""
        if not re.fullmatch(r"\w[\w .@&-]{0,63}", tenant):
            raise InvalidInput(
                "A tenant's name has 1 to 64 letters, digits, spaces or any of _ . @ & -"
            )
        id = secrets.token_hex(6)
        key = f"cl_{id}_{secrets.token_hex(32)}"
        row = {"id": id, "tenant": tenant, "key_hash": _hash(key), "created_at": datetime.now(UTC)}
        with self._database.writing() as connection:
            connection.execute(api_keys.insert(), row)
        outlast_recent()
        return key

    def all(self) -> Sequence[sa.Row[Any]]:
        """The rows of all keys, revoked ones included, oldest first."""
        with self._database.reading() as connection:
            return connection.execute(api_keys.select().order_by(api_keys.c.created_at)).all()

    def revoke(self, id_or_key: str) -> None:
        """Revoke a key, given its id or the key itself. Every process refuses it on return."""
        named = (api_keys.c.id == id_or_key) | (api_keys.c.key_hash == _hash(id_or_key))
        revoking = api_keys.update().where(named, api_keys.c.revoked_at.is_(None))
        with self._database.writing() as connection:
            if not connection.scalar(sa.select(sa.exists().where(named))):
                raise NotFound("There is no such key. `creditloss keys list` shows their ids.")
            connection.execute(revoking.values(revoked_at=datetime.now(UTC)))
        outlast_recent()

    def tenant_of(self, key: str) -> str | None:
        """The tenant that owns this key, or None if it is unknown or revoked."""
        with self._database.reading() as connection:
            return connection.scalar(_TENANT_OF_KEY, {"key_hash": _hash(key)})

    def any_exist(self) -> bool:
        """Whether a key was ever created, in which case every caller needs one.

        Revoked keys count, so that revoking the last one does not open the service to all.
        """
        with self._database.reading() as connection:
            return connection.scalar(_ANY_KEY) is not None


def _hash(key: str) -> str:
    return digest(key.encode(errors="replace"))
