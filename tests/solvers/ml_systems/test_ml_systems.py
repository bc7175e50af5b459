import itertools
from collections import Counter
from functools import partial

import numpy as np
import pytest

from schemas.base import parse
from schemas.ml_system import MlMetrics, MlSystemSpec
from solvers.ml_systems.analytic import generate
from solvers.ml_systems.model import System
from tests.helpers import assert_within_interval, codes, exp, faults, fixed, leaves, simulated, solve


def system(architecture, arrivals, processing=5, comparison=7, capacity=50):
    return {
        "kind": "ml_system",
        "architecture": architecture,
        "arrival_rates": list(arrivals),
        "processing_rates": processing if isinstance(processing, list) else [processing] * len(arrivals),
        "comparison_rate": comparison,
        "secondary_capacity": capacity,
    }


def throughput(*arguments, **options):
    return solve(system(*arguments, **options))["throughput"]


parallel, shared = partial(throughput, "parallel"), partial(throughput, "shared")


def rises(values):
    return all(later > earlier for earlier, later in itertools.pairwise(values))


@pytest.mark.parametrize("capacity", [1, 5, 50])
def test_the_parallel_levels_have_the_paper_s_sizes(capacity):
    generated = generate(System.of(parse(MlSystemSpec, system("parallel", [1, 2], capacity=capacity))))
    sizes = Counter(generated.ground[:, -1].tolist())
    sizes.update(level + comparing for level in (1, 2) for comparing in generated.phases[:, -1].tolist())
    assert [sizes[level] for level in range(3)] == [2 * capacity + 1, 5 * capacity + 1, 7 * capacity]


def test_the_shared_levels_have_the_paper_s_sizes():
    generated = generate(System.of(parse(MlSystemSpec, system("shared", [1, 2]))))
    assert (len(generated.ground), len(generated.phases)) == (15, 9)


@pytest.mark.parametrize("first", [0.9, 1.4, 1.9, 2.4])
def test_figures_3_to_5_parallel_throughput_is_the_first_rate_whatever_the_service(first):
    found = [
        parallel([first, first + 0.1], processing, comparison) for processing, comparison in [(5, 7), (5, 13), (11, 7)]
    ]
    assert [*found, parallel([first, 2.5])] == pytest.approx([first] * 4, rel=1e-10)


def test_figure_6_parallel_throughput_ignores_the_second_rate():
    assert [parallel([0.9, second]) for second in (1, 2.5, 6)] == pytest.approx([0.9] * 3, rel=1e-10)


@pytest.mark.parametrize("varied", ["comparison", "processing"])
def test_figures_7_and_8_shared_throughput_rises_to_two_thirds(varied):
    rates = (1, 1.5, 2, 2.5)
    curves = [[shared([rate, rate], **{varied: service}) for service in (0.9, 1.2, 7, 13)] for rate in rates]
    assert rises([curve[-1] for curve in curves])
    for rate, curve in zip(rates, curves, strict=True):
        assert curve[2:] == pytest.approx([2 / 3 * rate] * 2)
        assert max(curve) <= 2 / 3 * rate + 1e-12
        assert curve[0] < curve[-1] - 0.01 if rate > 1 or varied == "processing" else curve[0] == pytest.approx(2 / 3)


def test_figure_9_shared_throughput_saturates_higher_with_faster_service():
    plateaus = []
    for service in (5, 7, 9, 11):
        low, high, higher = (shared([rate, rate], service, service + 2) for rate in (2, 12, 20))
        assert (low, high) == pytest.approx((4 / 3, higher))
        plateaus.append(high)
    assert rises(plateaus)


def test_figure_10_shared_throughput_nears_the_slower_rate():
    curves = {second: [shared([first, second], 9, 11) for first in (1, 3, 6, 30)] for second in (1, 1.5, 2, 2.5)}
    for second, curve in curves.items():
        assert rises(curve)
        assert 0.99 * second < curve[-1] < second
    assert rises([curve[0] for curve in curves.values()])


def test_section_5c_parallel_wins_at_equal_rates_and_shared_with_faster_inputs():
    assert parallel([1.4, 1.5]) == pytest.approx(1.4 * shared([1.5, 1.5]))
    assert shared([2.5, 2.5]) > parallel([1.4, 1.5])
    assert shared([6, 1], 9, 11) > parallel([0.9, 1]) > shared([1, 1], 9, 11)


@pytest.mark.parametrize("seed", range(12))
def test_the_chain_and_the_simulation_agree(seed):
    rng = np.random.default_rng(seed)
    spec = system(
        ["parallel", "shared"][seed % 2],
        rng.uniform(1, 3, 2),
        rng.uniform(3, 8, 2).tolist(),
        rng.uniform(2, 9),
        int(rng.integers(1, 8)),
    )
    limits = solve(spec)["max_arrival_rates"]
    load = 1.3 if seed >= 10 else rng.uniform(0.4, 0.8)
    spec["arrival_rates"] = [
        load * limit if limit else float(rate) for limit, rate in zip(limits, spec["arrival_rates"], strict=True)
    ]
    spec |= {"error_probabilities": [0.1, 0.2]}
    exact, simulation = solve(spec), solve(simulated(spec, precision=0.02))
    assert exact["stable"] == simulation["stable"] == (load < 1)
    expected = dict(leaves({name: exact[name] for name in MlMetrics.model_fields}))
    assert_within_interval(
        simulation, {at: value for at, value in expected.items() if "distribution" not in at or value > 0.01}
    )
    if load < 1:
        first, second = spec["arrival_rates"]
        formula = first * second * (first + second) / (first**2 + first * second + second**2) if seed % 2 else first
        assert exact["throughput"] == pytest.approx(formula, rel=1e-10)
    else:
        assert exact["throughput"] == pytest.approx(exact["saturation_throughput"])
        assert exact["response_time"] is simulation["response_time"] is None


@pytest.mark.parametrize("architecture", ["parallel", "shared"])
def test_the_largest_sustainable_rate_is_the_edge_of_stability(architecture):
    first, second = solve(system(architecture, [1, 2], capacity=5))["max_arrival_rates"]
    for factor in (0.9999, 1.0001):
        result = solve(system(architecture, [first * factor, second * factor if second else 2], capacity=5))
        assert result["stable"] == (factor < 1)
        assert result["throughput"] == pytest.approx(result["saturation_throughput"] * min(factor, 1), rel=1e-8)


@pytest.mark.parametrize(("architecture", "latency"), [("parallel", 0.35), ("shared", 0.65)])
def test_three_cameras_in_step_have_a_fixed_latency(architecture, latency):
    spec = {"kind": "ml_system", "architecture": architecture, "arrivals": [fixed(1)] * 3, "comparison": fixed(0.05)}
    result = solve(spec | {"processing": [fixed(0.1), fixed(0.2), fixed(0.3)]})
    assert (result["method"], result["stable"], codes(result)) == ("simulation", True, set())
    assert (result["throughput"], result["response_time_percentiles"]["99"]) == pytest.approx((1, latency), rel=1e-3)


def test_a_fast_shared_module_with_three_inputs_collects_coupons():
    assert_within_interval(solve(system("shared", [1, 1, 1], 1000, 1000)), {"/throughput": 3 / 5.5})


def test_overload_without_a_chain_is_seen_in_the_run():
    result = solve(system("shared", [3, 3], 2) | {"comparison_rate": None, "comparison": fixed(0.1)})
    assert (result["stable"], codes(result), result["mean_buffer_length"]) == (False, {"overloaded"}, None)
    assert_within_interval(result, {"/throughput": 1})


def votes(errors, **options):
    return solve(system("parallel", [1, *[2] * (len(errors) - 1)], capacity=3), error_probabilities=errors, **options)


def test_two_results_with_a_joint_error():
    result = votes([0.1, 0.2], joint_error_probability=0.05, wrong_agreement=0.5)
    assert result["output_rates"] == pytest.approx({"correct": 0.75, "wrong": 0.025, "withheld": 0.225})
    assert "with probability 0.5" in result["reliability"]["assumption"]


def test_k_of_n_votes():
    majority, unanimous = (votes([0.1] * 3, agreement=needed)["reliability"] for needed in (None, 3))
    assert (majority["wrong"], majority["withheld"]) == pytest.approx((0.028, 0))
    assert (unanimous["wrong"], unanimous["correct"]) == pytest.approx((0.001, 0.729))
    assert votes([0.1] * 3, agreement=3, joint_error_probability=0.04)["reliability"]["wrong"] == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"processing_rates": [1, 2, 3]}, "/processing_rates"),
        ({"arrivals": [exp(1)] * 2}, "/arrivals"),
        ({"agreement": 3}, "/agreement"),
        ({"error_probabilities": [0.1, 0.2], "joint_error_probability": 0.15}, "/joint_error_probability"),
        ({"comparison_rate": None, "comparison": fixed(1), "method": "matrix_analytic"}, "/method"),
        ({"secondary_capacity": 10_000, "method": "matrix_analytic"}, "/method"),
    ],
)
def test_bad_systems(changes, pointer):
    assert list(faults(system("parallel", [1, 2]) | changes)) == [pointer]
