"""The `creditloss` command.

Commands import what they need themselves. So the small ones start fast, `prepare_environment` comes
before NumPy, and an embedded worker, which imports this module first, soon watches its parent.
"""

import logging
import signal
import socket
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError

from app.core.problems import InvalidInput
from app.core.refusals import Refusal
from app.infra import logs
from app.infra.settings import Settings
from app.runtime import prepare_environment, prepare_to_compute

if TYPE_CHECKING:
    from app.infra.storage.database import Database
    from app.infra.storage.keys import Keys

log = logging.getLogger(__name__)

# Typer's own tracebacks would print local variables, and with them passwords.
cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
keys = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
cli.add_typer(keys, name="keys")

DataDir = Annotated[
    Path | None, typer.Option(help="Where SQLite keeps its file.", show_default="creditloss-data")
]


def main() -> None:
    prepare_environment()
    from app.infra.storage.database import cause_of

    try:
        cli()
    except (InvalidInput, Refusal, SQLAlchemyError) as error:
        cause = error.__cause__ if isinstance(error, Refusal) else error
        if isinstance(cause, SQLAlchemyError):
            _fail(f"Cannot use the database: {cause_of(cause)}")
        _fail(str(error))


@cli.callback()
def about() -> None:
    """Loss distributions of credit portfolios, over HTTP."""


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    data_dir: DataDir = None,
    open_host: Annotated[
        list[str] | None,
        typer.Option(help="Also answer to this name without any API key; * for all names."),
    ] = None,
) -> None:
    """Run the API. With no settings: on SQLite, with its own workers."""
    from app.infra.storage.keys import Keys
    from app.infra.web.access import is_loopback

    settings = _settings(data_dir=data_dir, open_hosts=open_host)
    logs.configure(settings.log_level)
    database = _opened(settings)
    if not (is_loopback(host) or settings.open_hosts or Keys(database).any_exist()):
        _fail(
            f"There is no API key, so anyone who can reach {host} could use the service. Run "
            "`creditloss keys create TENANT`, or name who may call it keyless with --open-host."
        )
    with _bound(host, port) as listener:
        _run_api(settings, database, listener)


@cli.command()
def worker(
    concurrency: Annotated[
        int | None,
        typer.Option(min=1, help="Steps computed at once.", show_default="the cores, up to 4"),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Run a Celery worker."""
    settings = _settings(data_dir=data_dir)
    if not settings.redis_url:
        _fail("A worker needs CREDITLOSS_REDIS_URL. Without it `creditloss serve` runs its own.")
    logs.configure(settings.log_level)
    _opened(settings).close()
    from workers.celery_worker import CeleryWorker

    sys.exit(CeleryWorker(settings, settings.redis_url, concurrency or settings.workers or 1).run())


@cli.command()
def migrate(data_dir: DataDir = None) -> None:
    """Upgrade the database to this release."""
    from app.infra.storage import schema
    from app.infra.storage.database import Database

    schema.migrate(Database(_settings(data_dir=data_dir)))
    typer.echo("The database is up to date.")


@keys.command("create")
def create_key(tenant: str, data_dir: DataDir = None) -> None:
    """Print a new key. It cannot be shown again, and from now on every caller needs one."""
    typer.echo(_keys(data_dir).create(tenant))


@keys.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """Print each key's id, tenant, date of creation and state."""
    for key in _keys(data_dir).all():
        state = f"revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else "active"
        typer.echo(f"{key.id}\t{key.tenant}\t{key.created_at:%Y-%m-%d}\t{state}")


@keys.command("revoke")
def revoke_key(
    key: Annotated[str, typer.Argument(help="The key's id, or the key itself.")],
    data_dir: DataDir = None,
) -> None:
    """Refuse a key from the next request on. Its tenant's data stays."""
    _keys(data_dir).revoke(key)


def _run_api(settings: Settings, database: "Database", listener: socket.socket) -> None:
    import uvicorn

    from app.api import create_app
    from app.infra.web.caller import Services
    from app.infra.web.protocol import BoundedHttp

    services = Services(settings, database)
    app = create_app(services)
    prepare_to_compute()
    # Uvicorn raises the signal again when it has drained. Exiting by it lets the workers stop.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if settings.redis_url:
            from app.infra.jobs.broker import BackgroundNotifier

            services.wake_workers = BackgroundNotifier(settings.redis_url).notify
        elif settings.workers:
            from workers.embedded import EmbeddedWorkers

            workers = stack.enter_context(EmbeddedWorkers(settings, database))
            services.wake_workers = workers.wake
            services.readiness_checks["workers"] = workers.any_alive
        config = uvicorn.Config(
            app,
            http=BoundedHttp,
            log_config=None,
            access_log=False,
            ws="none",
            timeout_graceful_shutdown=15,
        )
        host, port = listener.getsockname()[:2]
        typer.echo(f"Serving on http://{f'[{host}]' if ':' in host else host}:{port}")
        uvicorn.Server(config).run([listener])


def _bound(host: str, port: int) -> socket.socket:
    """A socket bound to the address. It is bound before the slow start-up, to fail early."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        _fail(f"Cannot listen on {host}:{port}: {error.strerror}.")
    return listener


def _settings(**options: Any) -> Settings:
    try:
        return Settings(**{name: value for name, value in options.items() if value})
    except ValidationError as error:
        _fail(
            "\n".join(f"CREDITLOSS_{e['loc'][0]}".upper() + f": {e['msg']}" for e in error.errors())
        )


def _opened(settings: Settings) -> "Database":
    """The database, at this release's schema.

    SQLite is migrated here. Postgres is only checked: its operator runs `creditloss migrate`.
    """
    from app.infra.storage import schema
    from app.infra.storage.database import Database

    database = Database(settings)
    if database.is_sqlite:
        # In the wrong folder, a new key would lock nothing and a worker would find no job.
        file = Path(database.engine.url.database or "").absolute()
        if not file.exists():
            log.warning("Starting a new database at %s", file)
        schema.migrate(database)
    elif not schema.is_current(database):
        _fail("The database is not at this release's schema. Run `creditloss migrate`.")
    return database


def _keys(data_dir: Path | None) -> "Keys":
    from app.infra.storage.keys import Keys

    return Keys(_opened(_settings(data_dir=data_dir)))


def _fail(message: str) -> NoReturn:
    typer.echo(message, err=True)
    sys.exit(1)
