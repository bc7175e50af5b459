"""Following, listing and ending jobs."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from schemas.jobs import Job, JobPage, Status
from schemas.problems import Fault, Refusal, suggestion
from service.errors import problems
from service.exchange import JSON, PREFER_HEADER, job_response, owner_of, preference, store_of
from solvers.catalog import KINDS

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=problems(422, 503))
JobId = Annotated[str, Path(description="The job's id.")]


@router.get("")
async def list_jobs(
    request: Request,
    status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
    kind: Annotated[str | None, Query(description="Only jobs of this kind.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most jobs in a page.")] = 50,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,15}$", description="`next_cursor` of the page before.")
    ] = None,
) -> JobPage:
    """Jobs without their results, newest first."""
    if kind is not None and kind not in KINDS:
        raise Refusal([Fault(pointer="", parameter="kind", detail=f"unknown kind; {suggestion(kind, KINDS)}")])
    wanted = {field: value for field, value in {"status": status, "kind": kind}.items() if value}
    return await store_of(request).page(owner_of(request), limit, int(cursor) if cursor else None, wanted)


@router.get("/{job_id}", response_model=Job, responses=problems(404), openapi_extra={"parameters": [PREFER_HEADER]})
async def get_job(request: Request, job_id: JobId) -> Response:
    """The job, with its result once it has one."""
    return job_response(await store_of(request).get(owner_of(request), job_id, preference(request).wait))


@router.get(
    "/{job_id}/spec",
    responses={200: {"content": {JSON: {"schema": {"$ref": "#/components/schemas/Spec"}}}}, **problems(404)},
)
async def get_job_spec(request: Request, job_id: JobId) -> Response:
    """The spec as it was sent."""
    return Response(await store_of(request).spec(owner_of(request), job_id), media_type=JSON)


@router.post("/{job_id}/cancel", response_model=Job, responses=problems(404))
async def cancel_job(request: Request, job_id: JobId) -> Response:
    """Stop the job. One that has already ended is returned as it is."""
    await store_of(request).cancel(owner_of(request), job_id)
    return job_response(await store_of(request).get(owner_of(request), job_id))


@router.delete("/{job_id}", status_code=204, responses=problems(404))
async def delete_job(request: Request, job_id: JobId) -> None:
    """Stop the job if it runs, and forget it."""
    await store_of(request).cancel(owner_of(request), job_id, delete=True)
