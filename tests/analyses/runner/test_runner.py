"""What the one runner gives every analysis: parts, one budget, and the offer of a job."""

import pytest

from app.analyses.calculation.request import LossRequest
from app.analyses.runner import job, run
from app.analyses.runner.analysis import Analysis
from app.analyses.runner.inline import answer_inline
from app.infra.jobs.kinds import MoreParts
from app.infra.jobs.queue import Queue
from app.infra.jobs.records import JobRecords
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router
from app.infra.web.schema import Answer
from app.risk.analytics.loss_calculation import LossCalculation
from tests.support.in_process import in_process_client
from tests.support.jobs import finished_job, job_result
from tests.support.losses import COUPLED, FACTOR, ask, of, refusal, small_book

BLOCKS_IN_A_PART = "app.risk.analytics.simulation_rounds.MAX_BLOCKS_IN_A_PART"
COMMON = {"portfolio": of(*small_book()), "paths": 10_000, "seed": 3}
SCENARIOS = {"calm": {"factor": [-1]}, "free": None, "bad": {"factor": [2]}}
MODELS = {"factor": FACTOR, "coupled": COUPLED}
REQUESTS = {
    "losses": COMMON | {"model": FACTOR},
    "what-ifs": COMMON | {"model": FACTOR, "remove": ["p2"]},
    "comparisons": COMMON | {"models": MODELS},
    "stress-tests": COMMON | {"model": FACTOR, "scenario_set": SCENARIOS},
}
CALCULATIONS = {"losses": 1, "what-ifs": 1, "comparisons": 2, "stress-tests": 3}
CHAIN = {
    "kind": "multivariate_chain",
    "ratings": ["high", "low"],
    "series": ["x", "y"],
    "matrices": dict.fromkeys("xy", ((0.9, 0.08, 0.02), (0.1, 0.8, 0.1), (0, 0, 1))),
    "positive_weights": [[0.8, 0.2], [0.3, 0.7]],
    "state": {"x": "high", "y": "low"},
}

every_analysis = pytest.mark.parametrize("route", REQUESTS)


def job_route(route):
    return "/v1/simulations" + (f"/{route}" if route != "losses" else "")


def simulated(client, route, **changes):
    return job_result(client, client.post(job_route(route), json=REQUESTS[route] | changes))


@pytest.fixture
def saved_parts(monkeypatch):
    """The numbers of the parts that the worker stores."""
    numbers, save = [], Queue.save_part
    monkeypatch.setattr(
        Queue,
        "save_part",
        lambda queue, claim, data: numbers.append(claim.step) or save(queue, claim, data),
    )
    return numbers


@every_analysis
def test_a_job_is_cut_into_parts_that_do_not_change_its_digits(
    module_client, monkeypatch, saved_parts, route
):
    options = {"contributions": ["sector"], "importance_sampling": True}
    whole = simulated(module_client, route, **options)
    assert len(saved_parts) == CALCULATIONS[route]
    saved_parts.clear()
    monkeypatch.setattr(BLOCKS_IN_A_PART, 1)
    assert simulated(module_client, route, **options) == whole
    assert saved_parts == list(range(3 * CALCULATIONS[route]))


@every_analysis
def test_a_job_that_was_queued_in_one_piece_is_cut_by_its_worker(
    module_client, monkeypatch, saved_parts, route
):
    """That is how release 0.1.0 left all but plain simulations."""
    expected = simulated(module_client, route)
    saved_parts.clear()
    monkeypatch.setattr(job, "_first_parts", lambda *_: MoreParts(0))
    assert simulated(module_client, route) == expected
    assert len(saved_parts) == CALCULATIONS[route]


def test_slow_planning_is_left_to_a_worker(make_client, monkeypatch, module_client):
    request = {"importance_sampling": True, "scenario_set": dict.fromkeys("abcdefgh")}
    expected = simulated(module_client, "stress-tests", **request)
    listed, first_parts = [], job._first_parts
    monkeypatch.setattr(
        job, "_first_parts", lambda *given: listed.append(first_parts(*given)) or listed[-1]
    )
    assert simulated(make_client(max_inline_seconds=0.003), "stress-tests", **request) == expected
    assert listed == [MoreParts(0)]


def test_each_calculation_adds_its_own_paths_towards_a_target_precision(module_client):
    options = {"target_precision": 0.02, "confidence": [0.99], "paths": 4096}
    test = simulated(module_client, "stress-tests", **options)["results"]
    assert len({result["accuracy"]["paths"] for result in test.values()}) > 1
    for name, scenario in SCENARIOS.items():
        alone = simulated(module_client, "losses", scenario=scenario, **options)
        assert alone["accuracy"]["target_precision_met"]
        assert {field: test[name][field] for field in alone} == alone


@every_analysis
def test_rounds_towards_a_precision_take_few_steps_and_leave_room_for_progress(
    module_client, monkeypatch, saved_parts, route
):
    seen, extend = [], Queue.extend
    monkeypatch.setattr(
        Queue,
        "extend",
        lambda queue, claim, more: (
            seen.append(module_client.get(f"/v1/jobs/{claim.job_id}").json()["progress"])
            or extend(queue, claim, more)
        ),
    )
    simulated(module_client, route, paths=4096, target_precision=1e-6, max_paths=100 * 4096)
    assert len(saved_parts) == 3 * CALCULATIONS[route]
    assert seen == pytest.approx([0.95 * 0.01, 0.95 * 0.16])


def test_a_simulation_that_is_precise_enough_is_not_measured_again_each_round(
    module_client, monkeypatch
):
    sizes, estimates = [], LossCalculation.estimates
    monkeypatch.setattr(
        LossCalculation,
        "estimates",
        lambda *given: sizes.append(sum(map(len, given[1])) // 2) or estimates(*given),
    )
    scenarios = {"certain": {"factor": [10]}, "free": None}
    options = {"paths": 4096, "target_precision": 0.005, "max_paths": 100 * 4096}
    simulated(module_client, "stress-tests", scenario_set=scenarios, **options)
    assert [paths // 4096 for paths in sizes] == [1, 1, 16, 100, 1]


def test_a_worker_reads_the_request_once_for_all_parts_of_a_calculation(module_client, monkeypatch):
    reads, file = [], JobRecords.file
    monkeypatch.setattr(
        JobRecords, "file", lambda records, id, name: reads.append(name) or file(records, id, name)
    )
    monkeypatch.setattr(BLOCKS_IN_A_PART, 1)
    simulated(module_client, "what-ifs", paths=40_000)
    assert reads.count("request") == 2  # The second is the finishing step's.


def test_a_model_with_its_own_loss_law_is_shared_out_too(module_client, monkeypatch, saved_parts):
    monkeypatch.setattr("app.risk.models.multivariate_chain.loss_law.MOVES_IN_A_BLOCK", 8000)
    portfolio = of({"id": "x", "rating": "high"}, {"id": "y", "rating": "low", "exposure": 2})
    request = {"portfolio": portfolio, "horizon": 2, "term_structure": True, "lgd": 1}
    models = {"chain": CHAIN, "factor": FACTOR}
    compared = simulated(module_client, "comparisons", models=models, **request)["results"]
    assert len(saved_parts) == 3 + 5 + 1
    for name, model in models.items():
        assert simulated(module_client, "losses", model=model, **request) == compared[name]
    exact = ask(module_client, model=CHAIN, **request)
    for year, truth in zip(
        compared["chain"]["term_structure"], exact["term_structure"], strict=True
    ):
        low, high = year["expected_loss_interval"]
        assert abs(year["expected_loss"] - truth["expected_loss"]) < high - low


@every_analysis
def test_a_job_prepares_each_calculation_once_to_check_it_and_once_in_a_worker(
    module_client, monkeypatch, saved_parts, route
):
    prepared, prepare = [], run.prepare
    monkeypatch.setattr(run, "prepare", lambda *given: prepared.append(1) or prepare(*given))
    monkeypatch.setattr(BLOCKS_IN_A_PART, 2)
    simulated(module_client, route)
    assert len(saved_parts) == len(prepared) == 2 * CALCULATIONS[route]
    prepared.clear()
    simulated(module_client, route, method="normal")
    assert len(prepared) == 2 * CALCULATIONS[route]


@pytest.mark.parametrize("route", ["comparisons", "stress-tests"])
def test_the_calculations_of_a_job_share_one_budget(make_client, route):
    count, work = CALCULATIONS[route], 24 * COMMON["paths"]
    assert simulated(make_client(max_work=1.01 * count * work), route)["results"]
    client = make_client(max_work=0.99005 * count * work, max_job_seconds=0.006)
    assert "allows 9,900 paths" in refusal(client, job_route(route), **REQUESTS[route])["detail"]
    slow = REQUESTS[route] | {"method": "conditional_multinomial", "paths": 1_000_000}
    error = finished_job(client, client.post(job_route(route), json=slow))["error"]
    assert f"the budget is {0.006 / count:.3g} s" in error["detail"]
    assert all("job_route" not in cause for cause in error["errors"])


@every_analysis
@pytest.mark.parametrize("method", ["monte_carlo", "conditional_multinomial"])
def test_what_is_too_much_inline_names_the_route_of_its_job(make_client, route, method):
    client, request = make_client(max_inline_seconds=0.0002), REQUESTS[route] | {"method": method}
    (offered,) = {one["job_route"] for one in refusal(client, f"/v1/{route}", **request)["errors"]}
    assert offered == job_route(route)
    assert job_result(client, client.post(offered, json=request))


@every_analysis
def test_other_refusals_offer_no_job(module_client, route):
    problem = refusal(module_client, f"/v1/{route}", **REQUESTS[route], contributions=["colour"])
    assert [one.keys() for one in problem["errors"]] == [{"detail", "pointer"}]


class Doubling(Answer):
    added: float


class DoubledHorizon(Analysis):
    job_kind, job_route, request_type = "doubling", "/v1/doublings/jobs", LossRequest

    def calculations(self, resolver):
        model = resolver.model(self.request.model)
        longer = self.request.model_copy(update={"horizon": 2 * self.request.horizon})
        return {
            "once": resolver.inputs(self.request, model),
            "twice": resolver.inputs(longer, model),
        }

    def combine(self, losses):
        once, twice = (loss.result.expected_loss for (loss,) in losses.values())
        return Doubling(added=twice - once)


def test_a_new_analysis_is_its_calculations_and_a_way_to_combine_them(settings, saved_parts):
    router = resource_router("doublings")

    @router.post("")
    def inline(body: LossRequest, caller: Caller):
        return answer_inline(DoubledHorizon, body, caller)

    @router.post("/jobs", status_code=202)
    def as_job(body: LossRequest, caller: Caller, submit: Submit):
        return job.submit_job(DoubledHorizon, body, caller, submit)

    request = {"portfolio": of({"rating": "low", "lgd": 1}), "model": FACTOR, "seed": 1}
    second_year = 0.02 * 0.01 + 0.13 * 0.04 + 0.70 * 0.15
    with in_process_client(settings, [job.job_kind(DoubledHorizon)], [router]) as client:
        first, again = (client.post("/v1/doublings", json=request) for _ in "ab")
        assert first.json() == {"added": pytest.approx(second_year)}
        assert (first.headers["X-Cache"], again.headers["X-Cache"]) == ("miss", "hit")
        result = job_result(client, client.post("/v1/doublings/jobs", json=request))
    assert result == {"added": pytest.approx(second_year, abs=0.006)}
    assert len(saved_parts) == 2
