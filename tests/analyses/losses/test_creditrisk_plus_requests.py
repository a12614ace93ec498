"""What CreditRisk+ takes, assumes and refuses, in every analysis."""

import numpy as np
import pytest

from tests.support.jobs import job_result
from tests.support.losses import (
    FACTOR,
    MATRIX,
    RATINGS,
    analysed,
    ask,
    codes,
    figures,
    left_out,
    of,
    questions,
    refusal,
    severities,
    small_book,
)
from tests.support.uploads import fetched, uploaded, warnings_of

MODEL = {"kind": "creditrisk_plus", "sector_variances": {"north": 0.4, "south": 1.5}}
RATED = MODEL | {"ratings": RATINGS, "matrix": MATRIX}
LOAN = {"exposure": 10, "pd": 0.02, "lgd": 0.5, "count": 100}
NORTH = LOAN | {"sector": "north"}


def loss(client, *positions, model=MODEL, **options):
    return ask(client, portfolio=of(*positions), model=model, **options)


def refused(client, *positions, model=MODEL, **options):
    return refusal(client, portfolio=of(*positions), model=model, **options)


def deviation(north, south):
    """That of `LOAN` with these weights."""
    return pytest.approx(np.sqrt(50 + 100 * (0.4 * north**2 + 1.5 * south**2)))


@pytest.mark.parametrize(
    ("fields", "model", "options", "weights"),
    [
        ({"sector": "South"}, {}, {}, (0, 1)),
        ({"sector": "south", "loadings": {"north": 0.7}}, {}, {}, (0.7, 0)),
        ({"sector": "south", "loadings": {}}, {}, {}, (0, 0)),
        ({"sector": "east"}, {}, {"sector_map": {"east": "north"}}, (1, 0)),
        ({}, {}, {"sector_map": {"": "south"}}, (0, 1)),
        ({"tags": {"north": "0.25", "south": "0.5"}}, {}, {}, (0.25, 0.5)),
        (
            {"sector": "east", "tags": {"region": "south"}},
            {"factor_tags": {"sector": 0.6, "region": 0.2}},
            {"sector_map": {"east": "north"}},
            (0.6, 0.2),
        ),
        ({"loadings": {"north": 0.501, "south": 0.501}}, {}, {}, (0.5, 0.5)),
    ],
)
def test_where_the_weights_come_from(module_client, fields, model, options, weights):
    result = loss(module_client, LOAN | fields, model=MODEL | model, **options)
    assert result["standard_deviation"] == deviation(*weights)
    assert ("loadings_assumed" in codes(result)) == (weights == (0.5, 0.5))


@pytest.mark.parametrize(
    ("loadings", "words"),
    [
        ({"north": -0.1}, "negative"),
        ({"north": 0.6, "south": 0.5}, "sum to 1.1"),
        ({"west": 0.5}, "'west'"),
    ],
)
def test_wrong_weights_are_refused_at_their_position(module_client, loadings, words):
    (cause,) = refused(module_client, NORTH, LOAN | {"loadings": loadings})["errors"]
    assert cause["pointer"] == "/portfolio/positions/1/loadings"
    assert words in cause["detail"]


def test_wrong_weights_in_a_file_are_refused_at_their_row(module_client):
    content = "id,exposure,pd,north,south\na,5,0.01,1,0\nb,7,0.02,0.7,0.7\n"
    id = uploaded(module_client, "portfolios", content)["id"]
    (cause,) = refusal(module_client, portfolio=id, model=MODEL)["errors"]
    assert cause["row"] == 3


def test_a_position_that_states_no_weights_is_not_taken_as_independent(module_client):
    problem = refused(module_client, NORTH, LOAN, LOAN | {"sector": "east"})
    assert questions(problem, "sector_map") == {"": ["north", "south"], "east": ["north", "south"]}
    result = loss(module_client, LOAN, model=MODEL | {"sector_variances": {"all": 0.4}})
    assert result["standard_deviation"] == deviation(1, 0)
    assert "loadings_assumed" in codes(result)


def test_an_obligor_has_one_sector(module_client):
    parts = [LOAN | {"obligor": "x", "count": 1, "sector": name} for name in ("north", "south")]
    (cause,) = refused(module_client, *parts)["errors"]
    assert cause["pointer"] == "/portfolio/positions/1/sector"


def test_without_ratings_the_pd_is_used_and_d_means_default(module_client):
    positions = [NORTH | {"rating": label} for label in ("BBB", "grade 7", "NR", "D")]
    result = loss(module_client, *positions)
    assert result["expected_loss"] == pytest.approx(30)
    assert left_out(result) == {"already_defaulted": (100, 1000)}
    assert "pd_ignored" not in codes(result)


@pytest.mark.parametrize("unrated", [None, "BB"])
def test_without_ratings_a_position_needs_a_pd(module_client, unrated):
    rated = {"exposure": 4, "rating": "BB", "sector": "north"}
    problem = refused(module_client, NORTH, rated, unrated=unrated)
    assert problem["errors"][0]["pointer"] == "/portfolio/positions/1/pd"
    assert questions(problem, "unrated") == {None: ["exclude"]}
    assert left_out(loss(module_client, NORTH, rated, unrated="exclude")) == {"unrated": (1, 4)}


def test_ratings_take_their_pds_from_a_matrix_or_a_master_scale(module_client):
    scale = uploaded(module_client, "matrices", "grade,pd\nhigh,0.01\nmid,0.04\nlow,0.15\n")["id"]
    position = {"exposure": 100, "lgd": 1, "rating": "mid", "sector": "north"}
    for model in (RATED, MODEL | {"matrix": scale}):
        assert loss(module_client, position, model=model)["expected_loss"] == pytest.approx(4)


def test_a_model_without_ratings_is_stored_and_listed(module_client):
    id = uploaded(module_client, "models", MODEL)["id"]
    assert fetched(module_client, f"models/{id}")["sector_variances"] == MODEL["sector_variances"]
    assert id in [item["id"] for item in fetched(module_client, "models")["items"]]
    assert loss(module_client, NORTH, model=id)["standard_deviation"] == deviation(1, 0)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"sector_variances": {}}, "/sector_variances"),
        ({"sector_variances": {"a": -0.1}}, "/sector_variances/a"),
        ({"ratings": RATINGS}, "/matrix"),
        ({"matrix": MATRIX}, "/ratings"),
        ({"rating_groups": {"good": ["AAA"]}}, "/rating_groups"),
        ({"factor_tags": {"sector": 0.8, "country": 0.3}}, "/factor_tags"),
    ],
)
def test_wrong_models(module_client, fields, pointer):
    (cause,) = refusal(module_client, "/v1/models", **MODEL | fields)["errors"]
    assert cause["pointer"] == pointer


@pytest.mark.parametrize(
    "options",
    [
        {"method": "conditional_normal"},
        {"loss": "migration", "rating_values": [1, 0.9, 0.8]},
        {"scenario": {"factor": [2]}},
        {"lgd_model": "frye_jacobs"},
        {"expected_credit_loss": True},
        {"discount_rate": 0.03},
        {"grade_losses": [0, 0.1, 0.2, 1]},
    ],
)
def test_what_it_cannot_do(module_client, options):
    (cause,) = refused(module_client, NORTH, model=RATED, **options)["errors"]
    assert cause["pointer"] == f"/{next(iter(options))}"
    assert "CreditRisk+" in cause["detail"]


def test_it_has_no_stress_test_and_no_forecast(module_client):
    scenarios = {"bad": {"factor": [2]}}
    problem = refused(module_client, NORTH, route="/v1/stress-tests", scenario_set=scenarios)
    assert "cannot hold a scenario fixed" in problem["detail"]
    assert "no forecast" in refusal(module_client, "/v1/forecasts", model=MODEL)["detail"]


def test_a_job_without_a_method_is_exact(module_client):
    request = {"portfolio": of(NORTH), "model": MODEL, "contributions": ["factor"]}
    result = job_result(module_client, module_client.post("/v1/simulations", json=request))
    inline = ask(module_client, **request)
    assert result["method"] == inline["method"] == "exact"
    assert (result["risk"], result["contributions"]) == (inline["risk"], inline["contributions"])


def test_too_much_work_is_sent_to_a_job(make_client):
    problem = refused(make_client(max_inline_seconds=1e-4), NORTH, NORTH | {"exposure": np.pi})
    assert problem["errors"][0]["job_route"] == "/v1/simulations"


@pytest.mark.parametrize("lgd_sd", [0, 0.2])
def test_a_what_if_gives_both_portfolios_on_one_lattice(module_client, lgd_sd):
    positions = [
        one | {"exposure": one["exposure"] + np.sin(at), "count": 20}
        for at, one in enumerate(small_book(lgd_sd=[lgd_sd]))
    ]
    added = {"id": "new", "exposure": 150, "rating": "mid", "lgd": 0.5, "loadings": {"south": 0.8}}
    options = {"model": RATED, "contributions": ["factor"]}
    answer = analysed(
        module_client, "what-ifs", portfolio=of(*positions), add=[added], remove=["p0"], **options
    )
    assert answer["before"]["accuracy"] == answer["after"]["accuracy"]
    for side, held in (("before", positions), ("after", [*positions[1:], added])):
        alone = loss(module_client, *held, **options)
        for name in ("var", "expected_shortfall"):
            assert figures(answer[side], name) == pytest.approx(figures(alone, name), rel=3e-4)
        for ours, theirs in zip(
            answer[side]["contributions"]["factor"], alone["contributions"]["factor"], strict=True
        ):
            assert ours["exposure"] == pytest.approx(theirs["exposure"])
            assert ours["expected_shortfall"] == pytest.approx(theirs["expected_shortfall"], 1e-3)


@pytest.mark.parametrize("as_job", [False, True])
def test_a_comparison_with_a_factor_model(module_client, as_job):
    models = {"gamma": MODEL, "normal": FACTOR}
    answer = analysed(
        module_client, "comparisons", as_job, portfolio=of(NORTH), models=models, unrated="mid"
    )
    assert answer["spread"]["expected_loss"]["ratio"] == pytest.approx(1)
    assert answer["results"]["gamma"]["standard_deviation"] == deviation(1, 0)


def test_a_model_without_ratings_does_not_narrow_the_choices_for_unrated(module_client):
    rated = {"kind": "intensity", "ratings": ["IG"], "baseline": [[0, 0.01]]}
    models = {"gamma": MODEL, "intensity": rated}
    problem = refusal(module_client, "/v1/comparisons", portfolio=of(NORTH), models=models)
    assert questions(problem, "unrated") == {None: ["IG", "exclude"]}


def test_repeated_defaults_are_reported_where_they_matter(module_client):
    assert "poisson_defaults" not in codes(loss(module_client, NORTH | {"count": 10_000}))

    weak = loss(module_client, LOAN | {"pd": 0.3, "count": 10_000, "loadings": {}})
    share = 1 - (1 - np.exp(-0.3)) / 0.3
    assert f"{share:.0%} of the expected loss" in warnings_of(weak)["poisson_defaults"]

    lone = loss(module_client, NORTH | {"count": 1}, confidence=[0.9999])
    assert figures(lone, "var") == [10]
    assert severities(lone)["poisson_defaults"] == "high"


def test_the_shortfall_from_a_large_name_defaulting_twice_is_estimated(module_client):
    positions = [LOAN | {"loadings": {}, "count": 1000}, LOAN | {"exposure": 1000, "count": 1}]
    positions[1]["loadings"] = {}
    options = {"confidence": [0.99]}
    poisson = loss(module_client, *positions, **options)
    independent = FACTOR | {"asset_correlation": 0}
    once = loss(module_client, *positions, model=independent, method="exact", **options)
    share = 1 - figures(once, "expected_shortfall")[0] / figures(poisson, "expected_shortfall")[0]
    assert f"roughly {share:.0%} of the shortfall" in warnings_of(poisson)["poisson_defaults"]
