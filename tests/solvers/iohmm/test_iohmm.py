import itertools

import numpy as np
import pytest

from schemas.problems import Refusal
from solvers.iohmm.corpus import Corpus, Model
from solvers.iohmm.training import document_of, random_like
from solvers.work import Control
from tests.helpers import codes, faults, solve


def random_model(seed, states=3, inputs=2, outputs=3):
    shape = Model(np.ones(states), np.ones((inputs, states, states)), np.ones((inputs, states, outputs)))
    return random_like(shape, np.random.default_rng(seed))


def sample(model, length, seed):
    rng = np.random.default_rng(seed)
    inputs, outputs, state = (
        rng.integers(len(model.transition), size=length).tolist(),
        [],
        rng.choice(len(model.initial), p=model.initial),
    )
    for symbol in inputs:
        state = rng.choice(len(model.initial), p=model.transition[symbol, state])
        outputs.append(int(rng.choice(model.emission.shape[2], p=model.emission[symbol, state])))
    return {"inputs": inputs, "outputs": outputs}


def score(model, sequences):
    document = model if isinstance(model, dict) else document_of(model).model_dump()
    return solve({"kind": "iohmm_score", "model": document, "sequences": sequences})


def fit(sequences, **options):
    result = solve({"kind": "iohmm_fit", "sequences": sequences, "seed": 1} | options)
    assert np.all(np.diff(result["history"]) >= 0)
    assert (
        result["log_likelihood"]
        == result["history"][-1]
        == pytest.approx(score(result["model"], sequences)["log_likelihood"], abs=1e-8)
    )
    return result


@pytest.mark.parametrize(("seed", "states"), [(1, 1), (2, 2), (3, 3), (4, 9)])
def test_against_the_sum_over_all_paths(seed, states):
    model = random_model(seed, states)
    sequence = sample(model, 4 if states > 3 else 6, seed)
    steps = list(zip(sequence["inputs"], sequence["outputs"], strict=True))
    chances, moves, emitted = {}, np.zeros_like(model.transition), np.zeros_like(model.emission)
    for path in itertools.product(range(states), repeat=len(steps) + 1):
        taken = [(x, y, *pair) for (x, y), pair in zip(steps, itertools.pairwise(path), strict=True)]
        chance = model.initial[path[0]] * np.prod(
            [model.transition[x, i, j] * model.emission[x, j, y] for x, y, i, j in taken]
        )
        chances[path[1:]] = chances.get(path[1:], 0) + chance
        for x, y, i, j in taken:
            moves[x, i, j] += chance
            emitted[x, j, y] += chance
    result, total = score(model, [sequence]), sum(chances.values())
    assert result["log_likelihood"] == pytest.approx(np.log(total), rel=1e-12)
    assert result["paths"] == [list(max(chances, key=chances.get))]
    _, counts = Corpus(*map(np.array, sequence.values()), np.arange(len(steps)) == 0).expected_counts(model, Control())
    np.testing.assert_allclose(counts.transition, moves / total, rtol=1e-10)
    np.testing.assert_allclose(counts.emission, emitted / total, rtol=1e-10)


def test_runs_taken_as_powers_count_like_single_steps():
    rng, model = np.random.default_rng(1), random_model(1, states=5)
    inputs, outputs = rng.integers(2, size=300), rng.integers(3, size=300)
    lengths = np.where(outputs == 0, rng.integers(1, 5000, size=300), 1)
    short = Corpus(inputs, outputs, np.arange(300) == 0, lengths)
    long = Corpus(np.repeat(inputs, lengths), np.repeat(outputs, lengths), np.arange(lengths.sum()) == 0)
    assert len(short) < len(long) / 300
    (quick, counts), (slow, expected) = (corpus.expected_counts(model, Control()) for corpus in (short, long))
    assert quick == pytest.approx(slow, rel=1e-11)
    for found, wanted in zip(counts, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8)


TRUTH = Model(
    np.array([1.0, 0]),
    np.array([[[0.95, 0.05], [0.1, 0.9]], [[0.3, 0.7], [0.6, 0.4]]]),
    np.array([[[0.9, 0.1], [0.2, 0.8]], [[0.85, 0.15], [0.05, 0.95]]]),
)
DATA = [sample(TRUTH, 1500, seed) for seed in range(4)]


@pytest.mark.parametrize("evolutionary", [False, True])
def test_a_fit_is_at_least_as_likely_as_the_truth(evolutionary):
    result = fit(DATA, states=2, iterations=400, evolutionary=evolutionary)
    assert 0 < result["log_likelihood"] - score(TRUTH, DATA)["log_likelihood"] < 15
    assert result["converged"]
    assert result["log_likelihood"] == max(result["restart_log_likelihoods"])


def test_running_out_of_iterations_is_not_convergence():
    result = fit(DATA, states=2, iterations=3)
    assert (result["converged"], codes(result), len(result["history"])) == (False, {"not_converged"}, 4)


@pytest.mark.parametrize("options", [{}, {"restarts": 3}, {"evolutionary": True}], ids=str)
def test_zeros_stay_zero_and_unvisited_rows_stay_valid(options):
    start = document_of(random_model(1, states=3, inputs=3, outputs=2)).model_dump()
    start["initial"] = [0.5, 0.5, 0]
    for matrix in start["transition"]:
        matrix[:2] = [[0.5, 0.5, 0], [0.25, 0.75, 0]]
    model = fit(DATA, initial_model=start, iterations=60, **options)["model"]
    assert model["initial"][2] == 0
    assert not np.array(model["transition"])[:, :2, 2].any()
    for name in ("transition", "emission"):
        np.testing.assert_allclose(np.sum(model[name], axis=2), 1)


def test_an_impossible_sequence():
    model = {"initial": [1], "transition": [[[1]]], "emission": [[[1, 0]]]}
    sequences = [{"inputs": [0], "outputs": [0]}, {"inputs": [0], "outputs": [1]}]
    result = score(model, sequences)
    assert (result["log_likelihood"], result["log_likelihoods"], result["paths"]) == (None, [0, None], [[0], None])
    assert codes(result) == {"impossible"}
    with pytest.raises(Refusal, match="cannot produce"):
        fit(sequences, initial_model=model)


def test_a_symbol_that_the_model_lacks():
    spec = {
        "kind": "iohmm_score",
        "model": document_of(TRUTH).model_dump(),
        "sequences": [{"inputs": [0, 2], "outputs": [0, 0]}],
    }
    assert list(faults(spec)) == ["/sequences/0/inputs/1"]
