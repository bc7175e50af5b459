import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, kronsum

from solvers.markov.elimination import by_elimination
from solvers.markov.finite import absorption, closed_classes, stationary
from solvers.markov.iteration import JumpChain
from solvers.work import Control


def line(length, up, down):
    return diags_array([np.full(length - 1, float(up)), np.full(length - 1, float(down))], offsets=[1, -1])


def geometric(length, ratio):
    return ratio ** np.arange(length) / (ratio ** np.arange(length)).sum()


@pytest.mark.parametrize("method", ["elimination", "iteration", "factorization"])
def test_each_method_solves_two_independent_queues(method):
    rates = csr_array(kronsum(line(40, 1, 2), line(60, 3, 2.9)))
    jumps = JumpChain(rates)
    found = {
        "elimination": lambda: by_elimination(rates.tocoo(), Control()),
        "iteration": lambda: jumps.by_iteration(10_000, Control(), lambda _: None) / jumps.leaving,
        "factorization": lambda: jumps.by_factorization() / jumps.leaving,
    }[method]()
    np.testing.assert_allclose(
        found / found.sum(), np.kron(geometric(60, 3 / 2.9), geometric(40, 0.5)), atol=1e-12, rtol=0
    )


def test_a_nearly_decomposable_chain_keeps_its_digits():
    rates = csr_array(kronsum(kronsum(line(12, 1, 2), line(12, 1, 1.5)), line(12, 1e-12, 3e-12)))
    exact = np.kron(geometric(12, 1 / 3), np.kron(geometric(12, 1 / 1.5), geometric(12, 0.5)))
    np.testing.assert_allclose(stationary(rates, Control()).probabilities, exact, rtol=1e-11)


def test_absorption_is_the_gambler_s_ruin():
    rates = line(11, 1, 2).toarray()
    rates[[0, 10]] = 0
    classes = closed_classes(csr_array(rates))
    assert [each.tolist() for each in classes] == [[0], [10]]
    assert absorption(csr_array(rates), classes, np.eye(11)[7], Control())[1] == pytest.approx((2**7 - 1) / (2**10 - 1))
