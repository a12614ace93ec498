import pytest


def causes(response, status=422):
    assert response.status_code == response.json()["status"] == status, response.text
    assert response.headers["Content-Type"] == "application/problem+json"
    return {cause["pointer"]: cause["detail"] for cause in response.json()["errors"]}


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ('{"colour": 1}', "/colour", "no such field"),
        ('{"shape": 3}', "/shape", "string, or an object"),
        ('{"shape": {}}', "/shape/kind", "required"),
        ('{"shape": {"kind": "cone"}}', "/shape/kind", "'ball', 'cube'"),
        ('{"shape": {"kind": "cube"}}', "/shape/sides", "required"),
        ('{"shape": {"kind": "ball", "ball": -1}}', "/shape/ball", "greater than 0"),
        ('{"shape": {"kind": "ball", "ball": 1, "x": 1}}', "/shape/x", "no such field"),
        ('{"shape": {"kind": "cube", "sides": [1, NaN]}}', "/shape/sides/1", "finite"),
        ('{"shape": {"kind": "cube", "sides": [1, 2]}}', "/shape/sides/1", "sides are equal"),
        ('{"size": {"grams": 1e999}}', "/size/grams", "finite"),
        ('{"size": {"grams": true}}', "/size/grams", "True and false"),
        ('{"size": {"litres": {"a/b~": "x"}}}', "/size/litres/a~1b~0", "number"),
        (r'{"size": {"litres": {"\u0000": 1}}}', "/size/litres", "NUL"),
        (r'{"text": "\u0000"}', "/text", "NUL"),
        (r'{"text": "\ud800"}', "/text", "surrogate"),
        ('{"text": "a", "text": "b"}', "", "'text' more than once"),
        ('{"text": \n }', "", "line 2, column 2"),
        (b'{"text": "\xe9"}', "", "UTF-8"),
        ("[]", "", "an object"),
        ("", "", "required"),
        pytest.param("1" * 5000, "", "too long", id="long number"),
        pytest.param("[" * 33 + "]" * 33, "", "32 levels", id="deep"),
        pytest.param("[" * 100_000, "", "32 levels", id="very deep"),
    ],
)
def test_one_mistake_gets_one_pointer(toy_client, body, pointer, words):
    found = causes(toy_client.post("/v1/toys", content=body))
    assert list(found) == [pointer]
    assert words in found[pointer]


def test_a_lone_surrogate_in_a_key_is_no_crash(toy_client):
    assert causes(toy_client.post("/v1/toys", content=r'{"\ud800": 1}'))


@pytest.mark.parametrize(("sound", "listed"), [(0, 100), (500, 1)])
def test_a_flood_of_mistakes_gets_a_short_answer(toy_client, sound, listed):
    shape = {"kind": "cube", "sides": [1] * sound + ["x"] * 100_000}
    assert len(causes(toy_client.post("/v1/toys", json={"shape": shape}))) == listed


def test_an_option_is_named(toy_client):
    assert "In the query" in causes(toy_client.get("/v1/toys?limit=0"))["/limit"]


def test_routing_errors_are_problems_too(toy_client):
    assert causes(toy_client.get("/v1/nothing"), 404) == {}
    assert causes(toy_client.put("/v1/toys"), 405) == {}


def test_a_bug_is_a_500_that_names_its_request_and_no_data(toy_client):
    response = toy_client.post("/v1/toys/shouts", json={"text": "Société"})
    assert causes(response, 500) == {}
    assert response.headers["X-Request-ID"] in response.json()["detail"]
    assert "Soci" not in response.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_read_however_it_was_saved_and_labelled(toy_client, encoding):
    as_curl_sends_it = {"Content-Type": "application/x-www-form-urlencoded"}
    body = '{"text": "żółw"}'.encode(encoding)
    assert (
        toy_client.post("/v1/toys", content=body, headers=as_curl_sends_it).json()["text"] == "żółw"
    )
