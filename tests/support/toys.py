"""A collection and job kinds with no mathematics in them, to test what surrounds the real ones."""

import time
from typing import Annotated, Literal

from fastapi import Request, Response
from pydantic import Field, field_validator

from app.core.problems import InvalidInput
from app.infra.jobs.kinds import MoreParts, Outcome, PartedJob, WholeJob
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.storage.store import Collection, Draft
from app.infra.web.caller import Caller
from app.infra.web.collections import StoredItem, add_collection_routes, created
from app.infra.web.routing import resource_router
from app.infra.web.schema import Schema

TOYS = Collection("toys", "toy", {"teddy": lambda: Draft({"text": "bear"}, b"bear")})


class Ball(Schema):
    kind: Literal["ball"]
    ball: float = Field(1, gt=0)


class Cube(Schema):
    kind: Literal["cube"]
    sides: list[float]

    @field_validator("sides")
    @classmethod
    def _equal(cls, sides):
        if len(set(sides)) > 1:
            raise InvalidInput("A cube's sides are equal.", pointer="/1")
        return sides


class ByWeight(Schema):
    grams: float


class ByVolume(Schema):
    litres: dict[str, float]


class Toy(Schema):
    text: str = ""
    shape: str | Annotated[Ball | Cube, Field(discriminator="kind")] = "plain"
    size: ByWeight | ByVolume | None = None


class StoredToy(StoredItem):
    text: str


class Order(Schema):
    toy: str = "teddy"
    parts: int = 0
    at_least: int = 0
    then: Literal["succeed", "refuse", "crash", "linger"] = "succeed"


def _spell(job, index, progress):
    return job.store.payload(job.store.get(TOYS, job.request["toy"])) + str(index).encode()


def _join(job, parts, progress):
    if len(parts) < job.request["at_least"]:
        return MoreParts(2)
    return Outcome({"parts": [part.decode() for part in parts]}, {"last": b"".join(parts[-1:])})


def _craft(job, progress):
    if job.request["then"] == "refuse":
        raise InvalidInput("No wood.", pointer="/toy")
    if job.request["then"] == "crash":
        raise ZeroDivisionError(job.request["toy"])
    while job.request["then"] == "linger":
        progress(0.25)
        time.sleep(0.01)
    draft = Draft({"text": "crafted"})
    return Outcome({"toy_id": draft.id}, creates=[(TOYS, draft)])


SPELL, CRAFT = KINDS = [PartedJob("spell", _spell, _join), WholeJob("craft", _craft)]

router = resource_router("toys")


@router.post("", status_code=201, response_model=StoredToy)
def create_toy(toy: Toy, caller: Caller, response: Response):
    return created(response, caller.store.add(TOYS, Draft(toy.model_dump(), toy.text.encode())))


@router.post("/orders", status_code=202)
def order_toy(order: Order, caller: Caller, submit: Submit) -> JobState:
    caller.store.get(TOYS, order.toy, pointer="/toy")
    return submit(SPELL if order.parts else CRAFT, order, parts=order.parts)


@router.post("/shouts")
def shout(toy: Toy, caller: Caller) -> Response:
    return caller.answer(["shout", toy], lambda: {"text": toy.text.encode("ascii").upper()})


@router.post("/files")
async def count_bytes(request: Request) -> int:
    return len(await request.body())


add_collection_routes(router, TOYS, StoredToy)
