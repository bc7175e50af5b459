import json
from pathlib import Path

import pytest

from schemas.limits import Limits
from tests.end_to_end.processes import ASYNC, ROOT, Service, eventually
from tests.helpers import queue
from workers.settings import Settings

# Written by the first release, and never to be changed: the keys in Redis, and what the API answered from them.
FORMAT_1 = json.loads(Path(__file__).with_name("format_1.json").read_text())


def test_metrics_count_requests_and_jobs(service):
    def counts():
        return [
            service.metric("sojourn_requests_total", method="POST", route="/v1/evaluations", status="202"),
            service.metric("sojourn_jobs_total", kind="network", status="succeeded"),
            service.metric("sojourn_job_seconds_bucket", kind="network", le="64.0"),
        ]

    before = counts()
    service.client.result(job_id := service.client.submit(queue(0.5)))
    assert counts() == [count + 1 for count in before]
    assert job_id not in service.client.get("/metrics").text


def test_the_log_leads_from_a_request_to_its_job(service):
    answer = service.client.post("/v1/evaluations", json=queue(0.5), headers=ASYNC | {"X-Request-ID": "mine-1"})
    assert answer.headers["X-Request-ID"] == "mine-1"

    def entries():
        lines = [json.loads(line) for line in service.log.read_text().splitlines() if answer.json()["id"] in line]
        return len(lines) == 2 and {(line["message"], line.get("request_id")) for line in lines}

    assert eventually(entries) == {("request", "mine-1"), ("job succeeded", None)}


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("upgraded")) as service, service.redis() as redis:
        writes = redis.pipeline()
        for command in FORMAT_1["redis"]:
            writes.execute_command(*command)
        writes.execute()
        yield service


def assert_holds(new, old):
    """Later releases may add fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    else:
        assert new == old


def test_records_of_format_1_open_whole(upgraded):
    for path, answer in FORMAT_1["answers"].items():
        assert_holds(upgraded.client.get(path).json(), answer)
    again = upgraded.client.post("/v1/evaluations", json=queue(0.5), headers={"Idempotency-Key": "once"})
    assert f"/v1/jobs/{again.json()['id']}" in FORMAT_1["answers"]


def test_unfinished_jobs_of_format_1_run_to_their_end(upgraded):
    simulation, fit = map(upgraded.client.result, FORMAT_1["unfinished"])
    assert simulation["classes"]["c"]["response_time"] == pytest.approx(2, rel=0.02)
    assert fit["diagnostics"]["mean_stay"] == pytest.approx(FORMAT_1["mean_stay"])


def test_an_aggregate_of_format_1_serves_as_a_station(upgraded):
    result = upgraded.client.result(upgraded.client.submit(FORMAT_1["network_with_aggregate"]))
    assert result["classes"]["users"]["throughput"] == pytest.approx(FORMAT_1["throughput"], rel=0.03)


def test_a_record_from_a_later_release_is_refused_and_kept(upgraded):
    job_id = upgraded.client.submit(queue(0.5))
    upgraded.client.result(job_id)
    with upgraded.redis() as redis:
        redis.hset(f"sojourn:job:{job_id}", "format", 99)
        assert upgraded.client.get(f"/v1/jobs/{job_id}").json()["type"] == "urn:sojourn:newer-format"
        assert redis.hget(f"sojourn:job:{job_id}", "result")


def test_the_manual_states_every_limit_and_setting():
    page = (ROOT / "docs/operations.md").read_text()
    assert [name for name in [*Limits.model_fields, *Settings.model_fields] if f"`{name.upper()}`" not in page] == []
