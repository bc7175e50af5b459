import pytest

from schemas.documents import decode_json, text_of
from schemas.problems import Refusal
from tests.helpers import closed_class, exp, faults, network, open_class, queue, solve, task


def test_all_faults_come_at_once_each_at_its_place():
    found = faults(
        network(
            {"a/b": {"servers": 0, "disciplin": "ps"}, "disk": {"discipline": "fifo"}},
            c=open_class(
                1,
                read=task("dsik", {"type": "erlang", "mean": "1", "rate": 1}, wirte=0.9),
                write=task("disk", {"type": "exponentail"}),
            ),
        )
    )
    assert found == {
        "/stations/a~1b/servers": "must be at least 1, not 0",
        "/stations/a~1b/disciplin": "unknown field 'disciplin'; did you mean 'discipline'?",
        "/stations/disk/discipline": found["/stations/disk/discipline"],
        "/classes/c/tasks/read/station": "unknown station 'dsik'; did you mean 'disk'?",
        "/classes/c/tasks/read/service/mean": "must be a number, not '1'",
        "/classes/c/tasks/read/service/rate": "give 'mean' or 'rate', not both",
        "/classes/c/tasks/read/service/stages": "is required",
        "/classes/c/tasks/read/next": "probabilities add up to 0.9, not 1",
        "/classes/c/tasks/read/next/wirte": "unknown task 'wirte'; did you mean 'write'?",
        "/classes/c/tasks/write/service/type": "unknown type 'exponentail'; did you mean 'exponential'?",
    }
    assert "fcfs" in found["/stations/disk/discipline"]


@pytest.mark.parametrize(
    ("service", "pointer"),
    [
        ({"type": "pareto", "mean": 1, "shape": 1}, "/shape"),
        ({"type": "hyperexponential", "mean": 1, "cv": 0.5}, "/cv"),
        ({"type": "uniform", "low": 2, "high": 1}, "/high"),
        ({"type": "empirical", "samples": [0, 0]}, "/samples"),
        ({"type": "phase_type", "initial": [0.5], "generator": [[-1]]}, "/initial"),
        ({"type": "phase_type", "initial": [1, 0], "generator": [[-1, 1], [1, -1]]}, "/generator/0"),
        ({"type": "phase_type", "initial": [1, 0], "generator": [[-1, 0], [3, -1]]}, "/generator/1"),
        ({"type": "exponential", "mean": True}, "/mean"),
        ({"type": "exponential", "mean": 1e-300}, "/mean"),
        ({"type": "exponential"}, ""),
        ({"type": ["exponential"]}, "/type"),
        (3, ""),
    ],
)
def test_bad_distribution(service, pointer):
    assert list(faults(queue(0.1, service))) == ["/classes/c/tasks/serve/service" + pointer]


@pytest.mark.parametrize(
    ("members", "pointer"),
    [
        ({"demands": {"q": 1}}, ""),
        ({"population": 1, "arrival": exp(1), "demands": {"q": 1}}, "/arrival"),
        ({"arrival": exp(1), "think_time": 1, "demands": {"q": 1}}, "/think_time"),
        ({"population": 1, "think_time": -1, "demands": {"q": 1}}, "/think_time"),
        ({"population": 1, "think_time": exp(-1), "demands": {"q": 1}}, "/think_time/mean"),
        ({"population": 1.5, "demands": {"q": 1}}, "/population"),
        ({"population": 1, "demands": {"q": 0}}, "/demands"),
        ({"population": 1, "demands": {"r": 1}}, "/demands/r"),
        ({"population": 2, "demands": {"q": 1}, "initial": ["q"]}, "/initial"),
        (closed_class(1, a=task("q", exp(1), b=1), b=task("q", exp(1), b=1)), "/tasks/b/next"),
        (open_class(1, f={"fork": ["a"], "next": {"exit": 1}}, a=task("q", exp(1), f=0.5, exit=0.5)), "/tasks/f/fork"),
        (closed_class(1, f={"fork": ["a"], "next": {"f": 1}}, a=task("q", exp(1), f=1)), "/tasks/f/fork"),
    ],
)
def test_bad_class(members, pointer):
    assert set(faults(network({"q": {}}, c=members))) == {"/classes/c" + pointer}


def test_whole_numbers_may_be_written_with_a_point():
    assert solve(queue(1, servers=2.0))["stations"]["q"]["utilization"] == 0.5


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (b'{\n  "a": 1,\n  "b" 2}', "", "line 3, column 7"),
        (b'{"a": [1, NaN]}', "/a/1", "NaN"),
        (b'{"a": {"b": -Infinity}}', "/a/b", "-Infinity"),
        (b'{"a": {"b": 1, "b": 2}}', "/a/b", "duplicate"),
        (b'{"a": "\\ud800"}', "/a", "surrogate"),
        (b'{"a":\n"caf\xe9"}', "", "line 2"),
        (b"[" * 100_000, "", "SOJOURN_MAX_JSON_DEPTH"),
        (b"1" * 5000, "", "digits"),
        (b" ", "", "empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json(body, pointer, words):
    with pytest.raises(Refusal) as caught:
        decode_json(text_of(body))
    (fault,) = caught.value.faults
    assert fault.pointer == pointer
    assert words in fault.detail


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_unicode_encodings(encoding):
    assert decode_json(text_of('{"é": "😀"}'.encode(encoding))) == {"é": "😀"}
