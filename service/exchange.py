"""Reading requests and writing the job envelope."""

import re
from collections.abc import AsyncGenerator
from typing import Any, NamedTuple

from fastapi import Request, Response
from starlette.formparsers import MultiPartException, MultiPartParser

from schemas.limits import enforce_size
from schemas.problems import Refusal
from workers.store import JobStore, StoredJob
from workers.traces import StoredTraces

JSON = "application/json"
_FORM = "multipart/form-data"
LONGEST_WAIT = 300
PREFER_HEADER: dict[str, Any] = {
    "name": "Prefer",
    "in": "header",
    "schema": {"type": "string"},
    "description": f"`wait=N` holds the answer until the job ends, for at most N seconds (up to {LONGEST_WAIT}). "
    "On a submission, `respond-async` forces a job.",
}


class Preference(NamedTuple):
    respond_async: bool = False
    wait: float = 0


def preference(request: Request) -> Preference:
    """The `Prefer` header. As RFC 7240 asks, what is not understood is ignored."""
    header = ",".join(request.headers.getlist("prefer")).lower()
    if not header:
        return Preference()
    wait = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', header)
    return Preference("respond-async" in header, min(float(wait[1]), LONGEST_WAIT) if wait else 0)


def store_of(request: Request) -> JobStore:
    store: JobStore = request.app.state.store
    return store


def traces_of(request: Request) -> StoredTraces:
    """For planning, which runs in a thread and so needs a client that blocks."""
    return StoredTraces(request.app.state.blocking_redis, owner_of(request))


def owner_of(request: Request) -> str:
    return str(request.scope.get("owner", "anonymous"))


async def read_body(request: Request, limit: str = "body_bytes") -> bytes:
    """The body, refused as soon as it is known to be past the limit."""
    declared = request.headers.get("content-length", "")
    enforce_size(limit, int(declared[:30]) if declared.isdecimal() else 0, "The body has")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        enforce_size(limit, len(body), "The body has")
    return bytes(body)


def envelope(job: StoredJob) -> str:
    # A result can be megabytes of JSON already, so it is spliced in and not parsed again.
    return f'{job.summary.model_dump_json()[:-1]},"result":{job.result or "null"}}}'


def job_response(job: StoredJob, unfinished_status: int = 200) -> Response:
    if job.summary.has_ended:
        return Response(envelope(job), media_type=JSON)
    headers = {"Retry-After": "1"} | ({"Location": f"/v1/jobs/{job.summary.id}"} if unfinished_status == 202 else {})
    return Response(envelope(job), unfinished_status, headers, JSON)


def upload_body(media_type: str) -> dict[str, Any]:
    """The OpenAPI description of a body that is a file."""
    file = {"type": "string", "format": "binary"}
    form = {"type": "object", "properties": {"file": file}, "required": ["file"]}
    return {"requestBody": {"required": True, "content": {media_type: {"schema": file}, _FORM: {"schema": form}}}}


async def read_upload(request: Request, limit: str = "body_bytes") -> bytes:
    """A file, sent as the raw body or as the one part of a form."""
    body = await read_body(request, limit)
    if not request.headers.get("content-type", "").lower().startswith(_FORM):
        return body

    async def chunks() -> AsyncGenerator[bytes, None]:
        for start in range(0, len(body), 2**20):
            yield body[start : start + 2**20]

    try:
        form = await MultiPartParser(request.headers, chunks(), max_files=1, max_fields=10).parse()
    except (MultiPartException, ValueError) as error:
        raise Refusal.at("", f"the form cannot be read: {error}") from None
    try:
        for _, part in form.multi_items():
            if not isinstance(part, str):
                return await part.read()
    finally:
        await form.close()
    raise Refusal.at("", "the form holds no file; with curl, write -F file=@NAME")
