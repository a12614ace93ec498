"""What users install and deploy: the wheel, and the commands of the compose file."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml

from app import examples
from tests.support.deployments import Deployment, scratch_database
from tests.support.jobs import eventually, job_result
from tests.support.processes import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
LOSSES = {"model": "sp-factor", "confidence": [0.99]}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Options for a deployment of the wheel, which borrows only our dependencies."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv" / "bin" / "python"
    pip = sys.executable, "-m", "pip", "--python", python
    run(*pip, "install", "--no-deps", "--no-index", *folder.glob("*.whl"))
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    located = run(python, "-c", "import app; print(app.__file__)", cwd=folder)
    assert Path(located.strip()).is_relative_to(packages)
    return {"command": [python.with_name("creditloss")], "cwd": folder}


@pytest.fixture(scope="module")
def answers(require):
    """Upload the example loan tape with curl, and compute its losses inline and as a job."""
    curl = require(shutil.which("curl"), "curl"), "--silent", "--noproxy", "*"
    tape = examples.FOLDER / "synthetic-loans.csv"

    def answers(service):
        stored = json.loads(run(*curl, "-F", f"file=@{tape}", f"{service.url}/v1/portfolios"))
        request = LOSSES | {"portfolio": stored["id"]}
        inline = json.loads(run(*curl, "-d", json.dumps(request), f"{service.url}/v1/losses"))
        accepted = service.client.post("/v1/simulations", json=request | {"seed": 7})
        return inline, job_result(service.client, accepted)

    return answers


@pytest.fixture(scope="module")
def embedded_answers(installed, answers, tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("embedded"), **installed, workers=1) as service:
        service.start_api()
        return answers(service)


def test_the_wheel_serves_a_loan_tape_as_it_stands(embedded_answers):
    inline, simulated = embedded_answers
    # Computed apart from the service, by direct convolution over 57 values of the factor.
    assert inline["expected_loss"] == pytest.approx(17_107_352.87, abs=1)
    assert inline["standard_deviation"] == pytest.approx(17_650_125, rel=1e-4)
    low, high = simulated["risk"][0]["var_interval"]
    assert abs(simulated["risk"][0]["var"] - 82_392_000) < high - low


def test_the_compose_file_s_commands_give_the_same_digits(
    installed, answers, embedded_answers, tmp_path, postgres_url, redis_url
):
    migrate, worker, api = (SERVICES[name]["command"][1:] for name in ("migrate", "worker", "api"))
    with scratch_database(postgres_url) as url:
        settings = {
            name.removeprefix("CREDITLOSS_").lower(): value
            for name, value in SERVICES["api"]["environment"].items()
        } | {"database_url": url, "redis_url": redis_url}
        with Deployment(tmp_path, **installed, **settings) as service:
            service.run(*migrate)
            service.start_worker(*worker)
            service.start_api(*api, "--host", "127.0.0.1")
            for ours, embedded in zip(answers(service), embedded_answers, strict=True):
                assert ours["risk"] == embedded["risk"]
                assert ours["distribution"] == embedded["distribution"]
            assert eventually(lambda: worker_is_healthy(redis_url), 20)
            probe = SERVICES["api"]["healthcheck"]["test"][-1]
            run(sys.executable, "-c", probe.replace("http://127.0.0.1:8000", service.url))


def worker_is_healthy(redis_url):
    check = SERVICES["worker"]["healthcheck"]["test"][-1].replace("$$", "$")
    path = f"{sysconfig.get_path('scripts')}:/usr/bin:/bin"
    variables = {"PATH": path, "CREDITLOSS_REDIS_URL": redis_url}
    return subprocess.run(check, shell=True, env=variables).returncode == 0


def test_the_compose_file_is_valid_and_publishes_on_loopback_only(require):
    compose = require(shutil.which("docker-compose"), "docker-compose")
    run(compose, "config", "--quiet", cwd=ROOT)
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:8000:8000"]
