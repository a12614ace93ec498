import socket

import pytest
from typer.testing import CliRunner

from app.cli import cli, main
from app.core.problems import InvalidInput
from app.core.refusals import NotFound
from tests.support.deployments import Deployment, scratch_database


@pytest.fixture
def run(tmp_path):
    def run(*arguments, **settings):
        settings = {"data_dir": str(tmp_path), "database_url": "", "redis_url": ""} | settings
        variables = {f"CREDITLOSS_{name.upper()}": value for name, value in settings.items()}
        return CliRunner().invoke(cli, arguments, env=variables)

    return run


@pytest.fixture(autouse=True)
def _logging_untouched(monkeypatch):
    monkeypatch.setattr("app.infra.logs.configure", lambda level: None)


def test_a_key_is_shown_once_and_revoked_by_its_id(run):
    key = run("keys", "create", "Bank A").stdout.removesuffix("\n")
    id, tenant, _, state = run("keys", "list").stdout.strip().split("\t")
    assert key.split("_")[:2] == ["cl", id]
    assert (len(key), tenant, state) == (80, "Bank A", "active")
    assert run("keys", "revoke", id).exit_code == 0
    assert "revoked" in run("keys", "list").stdout
    assert isinstance(run("keys", "revoke", "unknown").exception, NotFound)
    assert isinstance(run("keys", "create", "two\nlines").exception, InvalidInput)


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        yield str(taken.getsockname()[1])


def test_without_keys_it_will_not_listen_beyond_loopback_unless_told_to(run, taken_port):
    serve = "serve", "--host", "0.0.0.0", "--port", taken_port
    refused = run(*serve)
    assert refused.exit_code == 1
    assert "keys create" in refused.stderr
    # Getting as far as the port shows that the address was allowed.
    assert "Cannot listen" in run(*serve, "--open-host", "risk.example").stderr
    run("keys", "create", "bank")
    assert f"Cannot listen on 0.0.0.0:{taken_port}" in run(*serve).stderr


def test_a_bad_setting_is_named_but_not_quoted(run):
    refused = run("migrate", database_url="mysql://user:secret@127.0.0.1/db", max_paths="many")
    assert "CREDITLOSS_DATABASE_URL" in refused.stderr
    assert "CREDITLOSS_MAX_PATHS" in refused.stderr
    assert "secret" not in refused.output


def test_a_worker_needs_a_broker(run, tmp_path):
    assert "CREDITLOSS_REDIS_URL" in run("worker", "--data-dir", str(tmp_path)).stderr


def test_postgres_is_migrated_only_on_request(tmp_path, postgres_url):
    with scratch_database(postgres_url) as url, Deployment(tmp_path, database_url=url) as service:
        with pytest.raises(AssertionError, match="creditloss migrate"):
            service.run("serve", "--port", "0")
        service.run("migrate")
        assert service.run("keys", "list") == ""


@pytest.mark.parametrize(
    ("name", "url"),
    [
        ("database_url", "postgresql://user:secret/db"),
        ("database_url", "postgresql://user:top@secret@127.0.0.1/db"),
        ("redis_url", "redis://:secret/1@127.0.0.1/0"),
    ],
)
def test_a_url_that_would_be_misread_is_refused_without_its_password(run, name, url):
    refused = run("migrate", **{name: url})
    assert f"CREDITLOSS_{name.upper()}" in refused.stderr
    assert "secret" not in refused.output


@pytest.mark.parametrize("setting", [{"lease_seconds": "0.2"}, {"result_retention_days": "1e9"}])
def test_a_setting_that_would_break_the_workers_is_refused(run, setting):
    assert next(iter(setting)).upper() in run("migrate", **setting).stderr


def test_a_database_that_cannot_be_used_is_explained(tmp_path, monkeypatch, capsys):
    (tmp_path / "creditloss.db").mkdir()
    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr("sys.argv", ["creditloss", "migrate", "--data-dir", str(tmp_path)])
    with pytest.raises(SystemExit, match="1"):
        main()
    assert "Cannot use the database: unable to open" in capsys.readouterr().err


def test_a_key_made_in_a_folder_without_a_database_says_so(run, tmp_path, caplog):
    for _ in range(2):
        run("keys", "create", "bank")
    assert caplog.text.count(f"Starting a new database at {tmp_path}") == 1
