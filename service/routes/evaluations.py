"""Submitting and checking specs."""

import asyncio
import contextlib
import secrets
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, cast

from fastapi import APIRouter, Request, Response

from schemas.documents import decode_json, text_of
from schemas.jobs import Job, JobSummary, Progress, Validation
from schemas.network import NetworkSpec
from schemas.problems import SojournError
from service.errors import problems
from service.evaluation import planned, validation_of
from service.exchange import PREFER_HEADER, SPEC_CONTENT, job_response, owner_of, preference, store_of, traces_of
from service.uploads import read_body
from solvers.catalog import read_spec
from solvers.networks.planner import plan_at_a_glance
from solvers.traces import TraceLibrary
from solvers.work import Control, Stopped, run
from workers.store import StoredJob, Submission

router = APIRouter(prefix="/v1", tags=["Evaluations"])
# Solving shares the GIL with the event loop, so more threads would only make everything else slower.
SOLVING = ThreadPoolExecutor(3, thread_name_prefix="inline")
# An estimate can be wrong. Work that takes this many times the inline threshold is dropped and becomes a job.
_INLINE_OVERRUN = 10
_SMALL_BYTES, _SMALL_SECONDS = 4096, 0.002
_DONE = Progress(fraction=1, message="done")

SPEC_BODY: dict[str, Any] = {"requestBody": {"required": True, "content": SPEC_CONTENT}}
_IDEMPOTENCY_HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string"},
    "description": "Sending the same key and body again returns the first job. Another body under the key is a 422.",
}


class _Attempt(NamedTuple):
    kind: str
    text: str
    seconds: float
    result: str | None


def _attempt(body: bytes, traces: TraceLibrary, seed: int, inline_seconds: float) -> _Attempt:
    text = text_of(body)
    kind, plan = planned(text, traces)
    if plan.seconds < inline_seconds:
        with contextlib.suppress(Stopped):
            result = run(plan.steps(seed), Control(_INLINE_OVERRUN * inline_seconds))
            return _Attempt(kind, text, plan.seconds, result.model_dump_json())
    return _Attempt(kind, text, plan.seconds, None)


def _attempt_on_the_loop(body: bytes, inline_seconds: float) -> _Attempt | None:
    """A small exact network takes less time to solve than to hand to a thread and back."""
    if len(body) > _SMALL_BYTES or not inline_seconds:
        return None
    document = decode_json(text := text_of(body))
    if not (isinstance(document, dict) and document.get("kind") == "network"):
        return None
    plan = plan_at_a_glance(cast(NetworkSpec, read_spec(document)))
    if plan and plan.seconds < min(_SMALL_SECONDS, inline_seconds):
        with contextlib.suppress(Stopped):
            result = run(plan.steps(0), Control(_INLINE_OVERRUN * _SMALL_SECONDS))
            return _Attempt(result.kind, text, plan.seconds, result.model_dump_json())
    return None


@router.post(
    "/evaluations",
    response_model=Job,
    response_description="The evaluation has ended.",
    responses={202: {"model": Job, "description": "A job was made; poll `Location`."}, **problems(413, 422, 429, 503)},
    openapi_extra={**SPEC_BODY, "parameters": [PREFER_HEADER, _IDEMPOTENCY_HEADER]},
)
async def evaluate(request: Request) -> Response:
    """Solve a model. Cheap work is answered at once; the rest becomes a job."""
    prefer, key, seed = preference(request), request.headers.get("idempotency-key"), secrets.randbits(31)
    inline_seconds = 0 if prefer.respond_async else request.app.state.settings.inline_seconds
    body = await read_body(request)
    attempt = _attempt_on_the_loop(body, inline_seconds) or await asyncio.get_running_loop().run_in_executor(
        SOLVING, _attempt, body, traces_of(request), seed, inline_seconds
    )
    if attempt.result and not key:
        return job_response(
            StoredJob(JobSummary(id=None, kind=attempt.kind, status="succeeded", progress=_DONE), attempt.result)
        )
    store, owner = store_of(request), owner_of(request)
    job = await store.create(
        Submission(owner, attempt.kind, attempt.text, seed, attempt.seconds, key), attempt.result or ""
    )
    request.scope["job_id"] = job.summary.id
    if prefer.wait and job.summary.id:
        # The job is stored, so its id must reach the caller whatever happens to Redis from here on.
        with contextlib.suppress(SojournError):
            job = await store.get(owner, job.summary.id, prefer.wait)
    return job_response(job, unfinished_status=202)


@router.post("/validations", responses=problems(413, 422, 429, 503), openapi_extra=SPEC_BODY)
async def validate(request: Request) -> Validation:
    """Check a spec without running it: the method that would run, why, and at what cost."""
    body, threshold = await read_body(request), request.app.state.settings.inline_seconds
    return await asyncio.get_running_loop().run_in_executor(
        SOLVING, lambda: validation_of(text_of(body), traces_of(request), threshold)
    )
