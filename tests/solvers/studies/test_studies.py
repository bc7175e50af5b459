import math

import pytest

from solvers.catalog import plan, read_spec
from solvers.work import Control
from tests.helpers import at, codes, faults, queue, simulated, solve

RATE, SERVERS, TIME = "/classes/c/arrival/rate", "/stations/q/servers", "/classes/c/response_time"


def sweep(model, **axes):
    paths = {"rates": RATE, "servers": SERVERS}
    return {"kind": "sweep", "model": model, "vary": [{"paths": [paths[a]], "values": v} for a, v in axes.items()]}


def sizing(model, path, low, high, at_most, goal="minimize", **vary):
    return {
        "kind": "sizing",
        "model": model,
        "vary": {"paths": [path], "low": low, "high": high} | vary,
        "goal": goal,
        "require": [{"metric": TIME, "at_most": at_most}],
    }


def erlang_c_time(rate, servers):
    last = rate**servers / math.factorial(servers) / (1 - rate / servers)
    return 1 + last / (sum(rate**n / math.factorial(n) for n in range(servers)) + last) / (servers - rate)


def test_a_grid_runs_in_order_and_matches_erlang_c():
    points = solve(sweep(queue(0.5), servers=[1, 3], rates=[0.2, 0.9]))["points"]
    assert [point["values"] for point in points] == [[1, 0.2], [1, 0.9], [3, 0.2], [3, 0.9]]
    for point in points:
        assert at(point["result"], TIME) == pytest.approx(erlang_c_time(*point["values"][::-1]))


def test_a_bad_or_overloaded_point_spoils_no_other():
    result = solve(sweep(queue(0.5), rates=[-1, 0.5, 2]))
    bad, good, overloaded = result["points"]
    assert bad["error"]["errors"][0]["pointer"] == "/model" + RATE
    assert at(good["result"], TIME) == pytest.approx(2)
    assert overloaded["result"]["stable"] is False
    assert codes(result) == {"failed_points", "overloaded"}


def test_a_simulated_point_is_what_it_would_be_alone():
    model = simulated(queue(0.5), precision=0.05)
    (_, point) = solve(sweep(model, rates=[0.3, 0.5]))["points"]
    assert point["result"] == solve(model)


def test_the_points_so_far_are_the_start_of_the_result():
    spec = sweep(queue(0.5), rates=[index / 1000 for index in range(1, 400)])
    steps, previews, outputs = plan(read_spec(spec)).steps(1), [], None
    while not previews:
        current = steps.send(outputs)
        previews += [current.preview().model_dump(mode="json")] if current.preview else []
        outputs = [part(Control()) for part in current.parts]
    (preview,) = previews
    assert not preview["complete"]
    assert preview["points"] == solve(spec)["points"][: len(preview["points"])] != []


def test_common_random_numbers_tighten_a_difference():
    models = {"a": queue(0.7), "b": queue(0.71)}
    options = {"method": "simulation", "simulation": {"horizon": 20_000, "replications": 20}}
    result = solve({"kind": "comparison", "seed": 5, "models": {name: each | options for name, each in models.items()}})
    difference, width = (at(result[part]["b"], TIME) for part in ("differences", "difference_half_width"))
    assert difference == pytest.approx(1 / 0.29 - 1 / 0.3, abs=2 * width)
    assert 0 < width < at(result["results"]["a"]["confidence"]["half_width"], TIME) / 3


def test_sizing_finds_the_fewest_servers_and_counts_overload_as_a_miss():
    result = solve(sizing(queue(20), SERVERS, 1, 100, 1.05, integer=True))
    assert result["value"] == next(servers for servers in range(21, 99) if erlang_c_time(20, servers) <= 1.05)
    verdicts = {point["value"]: point["verdict"] for point in result["points"]}
    assert (verdicts[1], verdicts[result["value"] - 1]) == ("overloaded", "missed")


def test_sizing_finds_the_greatest_rate():
    assert solve(sizing(queue(0.5), RATE, 0.01, 5, 4, "maximize"))["value"] == pytest.approx(0.75, rel=1e-5)


def test_a_simulated_target_is_met_only_by_its_whole_interval():
    model = simulated(queue(0.5), horizon=3_000, replications=10)
    result = solve(sizing(model, RATE, 0.1, 0.95, 4, "maximize"))
    assert at(result["result"], TIME) + at(result["result"]["confidence"]["half_width"], TIME) <= 4
    assert 0.6 < result["value"] < 0.77
    assert "undecided" in {point["verdict"] for point in result["points"]}


def test_a_target_out_of_reach_is_said_to_be():
    result = solve(sizing(queue(2), SERVERS, 1, 50, 0.9, integer=True))
    assert (result["feasible"], result["value"], result["result"]) == (False, None, None)


def test_a_sizing_can_be_swept():
    inner = sizing(queue(1), SERVERS, 1, 50, 1.1, integer=True)
    result = solve({"kind": "sweep", "model": inner, "vary": [{"paths": ["/model" + RATE], "values": [2, 10]}]})
    wanted = [next(n for n in range(rate + 1, 50) if erlang_c_time(rate, n) <= 1.1) for rate in (2, 10)]
    assert [point["result"]["value"] for point in result["points"]] == wanted


def test_faults_point_into_the_study():
    assert "/model/stations/q/server" in faults(sweep(queue(0.5, server=2), rates=[0.1]))
    assert "/vary/0/paths/0" in faults(sweep(queue(0.5), rates=[1]), vary=[{"paths": ["/stations/x"], "values": [1]}])
    assert "/models/b/classes/c/arrival/rate" in faults(
        {"kind": "comparison", "models": {"a": queue(1), "b": queue(-1)}}
    )
