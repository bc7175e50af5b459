"""One row for each kind of model. A new kind needs a schema, a planner and a row here, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from schemas.base import ModelSpec, Result, choose, refusal_of
from schemas.independence import (
    IndependenceStudyResult,
    IndependenceStudySpec,
    IndependenceTestResult,
    IndependenceTestSpec,
)
from schemas.markov_chain import MarkovChainResult, MarkovChainSpec
from schemas.ml_system import MlSystemResult, MlSystemSpec
from schemas.network import NetworkSpec
from schemas.network_result import NetworkResult
from schemas.pattern_study import PatternStudyResult, PatternStudySpec
from schemas.server_farm import ServerFarmResult, ServerFarmSpec
from solvers.farms.planner import plan_server_farm
from solvers.independence.study import plan_independence_study
from solvers.independence.testing import plan_independence_test
from solvers.markov.planner import plan_markov_chain
from solvers.ml_systems.planner import plan_ml_system
from solvers.networks.patterns import plan_pattern_study
from solvers.networks.planner import plan_network
from solvers.work import Plan


@dataclass(frozen=True)
class Kind:
    spec: type[ModelSpec]
    result: type[Result]
    plan: Callable[[Any], Plan[Result]]
    """Chooses the method, estimates its cost, and gives the steps that solve the spec."""

    @property
    def summary(self) -> str:
        return (self.spec.__doc__ or "").partition("\n")[0]


KINDS = {
    "network": Kind(NetworkSpec, NetworkResult, plan_network),
    "pattern_study": Kind(PatternStudySpec, PatternStudyResult, plan_pattern_study),
    "ml_system": Kind(MlSystemSpec, MlSystemResult, plan_ml_system),
    "markov_chain": Kind(MarkovChainSpec, MarkovChainResult, plan_markov_chain),
    "server_farm": Kind(ServerFarmSpec, ServerFarmResult, plan_server_farm),
    "independence_test": Kind(IndependenceTestSpec, IndependenceTestResult, plan_independence_test),
    "independence_study": Kind(IndependenceStudySpec, IndependenceStudyResult, plan_independence_study),
}
_SPECS = {name: kind.spec for name, kind in KINDS.items()}


def read_spec(document: Any) -> ModelSpec:
    """Validate decoded JSON as the kind that it names."""
    try:
        return choose("kind", _SPECS, document)
    except ValidationError as error:
        raise refusal_of(error) from None


def plan(spec: ModelSpec) -> Plan[Result]:
    return KINDS[spec.kind].plan(spec)
