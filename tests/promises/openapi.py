"""Write docs/openapi.json anew, unless that breaks a client: `make openapi`."""

import json
import sys
import tempfile

from app.api import create_app
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.infra.web.caller import Services
from tests.promises.compatibility import breaking_changes
from tests.support.processes import ROOT

PUBLISHED = ROOT / "docs" / "openapi.json"


def present_document():
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=folder, database_url=None, redis_url=None)
        return create_app(Services(settings, Database(settings))).openapi()


def published_document():
    return json.loads(PUBLISHED.read_text(encoding="utf-8"))


if __name__ == "__main__":
    present = present_document()
    if "--break-clients" not in sys.argv and (
        changes := breaking_changes(published_document(), present)
    ):
        sys.exit(
            "\n".join([*changes, "To publish all the same: make openapi ARGS=--break-clients"])
        )
    PUBLISHED.write_text(json.dumps(present, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
