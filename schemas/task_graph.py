"""Checks that a class's task graph is one that requests can get through."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

from schemas.base import Finding, Place, Raw, given, is_number, objects_in, reachable
from schemas.problems import suggestion

EXIT = "exit"
DEEPEST_FORK = 20


def graph_findings(members: Raw) -> Iterator[Finding]:
    names = members["tasks"]
    if EXIT in names:
        yield ("tasks", EXIT), "'exit' marks the end of a request and cannot name a task"
    if not given(members, "start"):
        yield ("start",), "is required with 'tasks'"
    unknown = [(place, name) for place, name in _references(members) if not (isinstance(name, str) and name in names)]
    for place, name in unknown:
        if isinstance(name, str):
            known = [*names, EXIT] if place[2:3] == ("next",) else names
            yield place, f"unknown task {name!r}; {suggestion(name, known)}"
    tasks = objects_in(names)
    complete = len(tasks) == len(names) and all(isinstance(task.get("next"), dict) for task in tasks.values())
    # With a dangling name, the paths below would only echo that fault.
    if complete and not unknown and given(members, "start") and EXIT not in names:
        yield from _path_findings(members, tasks)


def _listed(raw: Any) -> list[Any]:
    return raw if isinstance(raw, list) else []


def _references(members: Raw) -> Iterator[tuple[Place, Any]]:
    if given(members, "start"):
        yield ("start",), members["start"]
    yield from ((("initial", index), name) for index, name in enumerate(_listed(members.get("initial"))))
    for name, task in objects_in(members["tasks"]).items():
        for target in task["next"] if isinstance(task.get("next"), dict) else ():
            if target != EXIT:
                yield ("tasks", name, "next", target), target
        yield from ((("tasks", name, "fork", index), head) for index, head in enumerate(_listed(task.get("fork"))))


def _path_findings(members: Raw, tasks: dict[str, Raw]) -> Iterator[Finding]:
    start, closed = members["start"], bool(given(members, "population"))
    following = {
        name: [to for to, p in task["next"].items() if not is_number(p) or p > 0] for name, task in tasks.items()
    }
    preceding: dict[str, list[str]] = {}
    for name, targets in following.items():
        for target in targets:
            preceding.setdefault(target, []).append(name)
    leaving = reachable([EXIT], preceding)
    ending = leaving | reachable(preceding.get(start, ()), preceding) if closed else leaving
    main = reachable([start], following)
    if stuck := [name for name in tasks if name in main and name not in ending]:
        goal = f"{start!r} or 'exit'" if closed else "'exit'"
        yield ("tasks", stuck[-1], "next"), f"no path leads from {stuck[-1]!r} to {goal}, so requests never end"
    for index, name in enumerate(_listed(members.get("initial"))):
        if name not in main:
            yield ("initial", index), f"no path outside a fork leads from {start!r} to {name!r}"

    inside = {
        name: reachable(_listed(task.get("fork")), following) - {EXIT}
        for name, task in tasks.items()
        if task.get("fork")
    }
    for fork, branch_tasks in inside.items():
        if closed and start in branch_tasks:
            yield ("tasks", fork, "fork"), f"a branch leads to {start!r}; branches must end at 'exit'"
        elif stuck := sorted(branch_tasks - leaving):
            yield ("tasks", stuck[-1], "next"), f"no path leads from {stuck[-1]!r} to 'exit', so {fork!r} never joins"
    nested = {fork: branch_tasks & inside.keys() for fork, branch_tasks in inside.items()}
    depth: dict[str, int] = {}
    try:
        for fork in TopologicalSorter(nested).static_order():
            depth[fork] = 1 + max((depth[inner] for inner in nested[fork]), default=0)
            if depth[fork] == DEEPEST_FORK + 1:
                yield ("tasks", fork, "fork"), f"forks are nested more than {DEEPEST_FORK} deep"
    except CycleError as cycle:
        yield ("tasks", cycle.args[1][0], "fork"), "a branch leads back to this fork; branches must end at 'exit'"
