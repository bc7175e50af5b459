import numpy as np
import pytest

from tests.helpers import codes, faults, solve
from tests.solvers.farms.test_farms import farm, redundancy


def check(variables, **options):
    return solve(
        {"kind": "independence_test", "variables": [np.asarray(each).tolist() for each in variables], "seed": 1}
        | options
    )


def by_definition(variables):
    grams = []
    for values in (np.reshape(each, (len(each), -1)) for each in variables):
        squares = ((values[:, None] - values) ** 2).sum(axis=2)
        pairs = np.sort(squares[np.triu_indices(len(values), 1)])
        grams.append(np.exp(-squares / pairs[len(pairs) // 2]))
    grams = np.array(grams)
    return grams.prod(axis=0).mean() + grams.mean(axis=(1, 2)).prod() - 2 * grams.mean(axis=2).prod(axis=0).mean()


@pytest.mark.parametrize("width", [1, 3, 20])
def test_the_estimate_is_the_definition(width):
    rng = np.random.default_rng(width)
    variables = [rng.normal(size=(60, width)), rng.exponential(size=60) + 1e6, rng.normal(size=(60, width))]
    assert check(variables, resamples=1)["dhsic"] == pytest.approx(by_definition(variables), rel=1e-11)


@pytest.mark.parametrize("method", ["permutation", "bootstrap", "gamma"])
@pytest.mark.parametrize("kernel", ["gaussian", "discrete"])
def test_independent_data_are_rejected_at_about_alpha(method, kernel):
    rejections = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(2, 50)) if kernel == "gaussian" else rng.integers(4, size=(2, 50))
        result = check(data, method=method, kernel=kernel, resamples=39, alpha=0.1, seed=seed)
        rejections += result["reject"]
        assert result["reject"] == (result["statistic"] > result["critical_value"] + 1e-12)
    assert 16 <= rejections <= 46  # 30 ± 3 standard deviations


@pytest.mark.parametrize("method", ["permutation", "bootstrap", "gamma"])
def test_the_order_of_rows_does_not_matter(method):
    rng = np.random.default_rng(1)
    data = rng.integers(5, size=(3, 40, 2))
    assert check(data, method=method) == check(data[:, rng.permutation(40)], method=method)


@pytest.mark.parametrize("width", [1, 8])
def test_a_hundred_variables_do_not_underflow(width):
    results = [check(np.random.default_rng(seed).normal(size=(100, 30, width)), resamples=39) for seed in range(25)]
    assert all("low_power" in codes(result) for result in results)
    # Rounding would make every resample a tie, and every p-value 1.
    assert 0.3 < np.mean([result["p_value"] for result in results]) < 0.7
    rng = np.random.default_rng(0)
    assert (
        check(rng.normal(size=(30, width)) + 0.3 * rng.normal(size=(100, 30, width)), resamples=39)["p_value"] == 1 / 40
    )


def test_a_constant_variable_is_said_and_never_rejected():
    result = check([np.ones(30), np.arange(30)])
    assert (result["p_value"], codes(result)) == (1, {"low_power"})


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"variables": [[1, 2, 3], [1, 2]]}, "/variables/1"),
        ({"variables": [[1, 2], [[1, 2], [3]]]}, "/variables/1/1"),
        ({"variables": [[1, "2"], [1, 2]]}, "/variables/0/1"),
        ({"variables": [[1, 2]]}, "/variables"),
        ({"variables": [[1, 2], [1, 2]], "method": "gamma"}, "/method"),
        ({"variables": [list(range(20_000))] * 2}, "/variables"),
    ],
)
def test_bad_data(changes, pointer):
    assert list(faults({"kind": "independence_test"} | changes)) == [pointer]


def study(policy, **options):
    return {
        "kind": "independence_study",
        "model": farm(10, 0.7, policy),
        "sample_times": [100, 110, 120],
        "seed": 1,
        "resamples": 99,
    } | options


def test_dependence_and_the_distance_to_the_limit_fade_with_size():
    result = solve(study(redundancy(2), sizes=[2, 6, 100]))
    small, medium, large = result["rows"]
    assert (small["reject"], small["correlation"]) == (True, pytest.approx(1))
    assert medium["correlation"] > 0.2 > 0.04 > large["correlation"] > large["correlation_half_width"]
    assert small["mean_field_distance"] > medium["mean_field_distance"] > large["mean_field_distance"]
    for row in result["rows"]:
        exact = solve(farm(row["servers"], 0.7, redundancy(2)))["response_time"]
        assert row["response_time"] == pytest.approx(exact, abs=2 * row["response_time_half_width"])


def test_random_routing_leaves_queues_independent():
    rows = [
        solve(study("random", sizes=[4], queues="all", replications=30, seed=seed))["rows"][0] for seed in range(200)
    ]
    assert {row["queues"] for row in rows} == {4}
    assert np.mean([row["p_value"] for row in rows]) == pytest.approx(0.505, abs=0.062)  # 3 standard errors
    assert abs(np.mean([row["correlation"] for row in rows])) < 0.03


def test_all_queues_of_a_large_farm_are_too_many_to_test():
    assert "low_power" in codes(solve(study(redundancy(2), sizes=[50], queues="all", replications=50)))


def test_a_size_below_d_is_refused():
    assert list(faults(study(redundancy(3), sizes=[5, 2]))) == ["/sizes/1"]
