"""Results as tables and charts: a job's, or any that is sent."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError

from schemas.documents import decode_json, text_of
from schemas.pointers import members_of
from schemas.problems import Fault, Refusal, SojournError, pointer_to
from service.errors import problems
from service.exchange import JSON, owner_of, store_of
from service.routes.jobs import JobId
from service.uploads import read_body
from service.views.files import MEDIA_TYPES, render
from solvers.catalog import KINDS
from solvers.studies.inner import as_json

router = APIRouter(prefix="/v1", tags=["Tables and charts"])
_RENDERING = ThreadPoolExecutor(1, thread_name_prefix="views")
Metrics = Annotated[
    list[Annotated[str, Query(pattern="^/", max_length=2_000)]] | None,
    Query(
        description="A JSON Pointer into the result or, for a study, into each of its results; `*` stands for every "
        "member. A table takes several, and keeps all numbers under them. A chart draws the first."
    ),
]
_RESULT_BODY = {
    "requestBody": {"required": True, "content": {JSON: {"schema": {"$ref": "#/components/schemas/Result"}}}}
}


def _checked(document: Any, place: tuple[str | int, ...] = ()) -> Any:
    """A result from outside, in the shape that the views can rely on."""
    kind = document.get("kind") if isinstance(document, dict) else None
    if not isinstance(kind, str) or kind not in KINDS:
        raise Refusal.at(pointer_to(*place, "kind"), "expected a result, or the answer that holds one")
    try:
        result = as_json(KINDS[kind].result.model_validate(document))
    except ValidationError as error:
        raise Refusal(
            Fault(pointer=pointer_to(*place, *each["loc"]), detail=each["msg"]) for each in error.errors()
        ) from None
    if kind == "comparison":
        result["results"] = {
            name: _checked(each, (*place, "results", name)) for name, each in result["results"].items()
        }
    lengths = (
        {len(point[part]) for point in result["points"] for part in ("metrics", "half_widths")}
        if kind == "sizing"
        else set()
    )
    if (kind == "comparison" and not result["results"]) or lengths - {len(members_of(result.get("require")))}:
        raise Refusal.at(pointer_to(*place), "this is not a whole result")
    return result


def _sent_result(body: bytes) -> Any:
    document = decode_json(text_of(body))
    is_envelope = isinstance(document, dict) and "status" in document
    return _checked(document.get("result"), ("result",)) if is_envelope else _checked(document)


async def _respond(read: Callable[[], Any], name: str, metrics: list[str] | None) -> Response:
    content = await asyncio.get_running_loop().run_in_executor(_RENDERING, lambda: render(read(), name, metrics or ()))
    return Response(content, media_type=MEDIA_TYPES[name])


def _add_routes(name: str) -> None:
    async def of_job(request: Request, job_id: JobId, metric: Metrics = None) -> Response:
        job = await store_of(request).get(owner_of(request), job_id)
        if not (result := job.result):
            raise SojournError(409, "no-result", f"The job has no result; its status is {job.summary.status!r}.")
        return await _respond(lambda: json.loads(result), name, metric)

    async def of_result(request: Request, metric: Metrics = None) -> Response:
        body = await read_body(request)
        return await _respond(lambda: _sent_result(body), name, metric)

    file: dict[int | str, dict[str, Any]] = {
        200: {"content": {MEDIA_TYPES[name]: {"schema": {"type": "string", "format": "binary"}}}}
    }
    identifier, what = name.replace(".", "_"), "a table" if name == "table.csv" else "a chart"
    router.get(
        f"/jobs/{{job_id}}/{name}",
        name=f"get_job_{identifier}",
        description=f"The job's result as {what}. Of a running sweep, the points so far.",
        response_class=Response,
        responses=file | problems(404, 409, 422, 503),
    )(of_job)
    router.post(
        f"/results/{name}",
        name=f"render_{identifier}",
        description=(
            f"A result, or the whole answer that holds it, as {what}. For inline answers, which are not stored."
        ),
        response_class=Response,
        responses=file | problems(413, 422, 429),
        openapi_extra=_RESULT_BODY,
    )(of_result)


for _name in MEDIA_TYPES:
    _add_routes(_name)
