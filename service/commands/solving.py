"""`sojourn run` and `sojourn validate`."""

import json
import sys
from pathlib import Path
from typing import Any, Protocol

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from schemas.problems import Refusal
from service.commands.printing import ASIDE, print_result, print_warnings
from service.commands.remote import Remote, Watcher
from service.formats.specs import spec_text
from service.views.files import render
from service.views.selection import printable


class Solver(Protocol):
    def add_trace(self, content: bytes) -> dict[str, Any]: ...

    def validate(self, text: str) -> dict[str, Any]: ...

    def solve(self, text: str, watch: Watcher) -> dict[str, Any]: ...


def solver_at(url: str | None, api_key: str | None) -> Solver:
    if url:
        return Remote(url, api_key)
    from service.commands.halves import read_settings
    from service.commands.local import Local

    read_settings()
    return Local()


def _content(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise Refusal.at("", f"cannot read {name}: {error.strerror}") from None


def _spec(solver: Solver, name: str, log: Path | None) -> str:
    text = spec_text(_content(name), name)
    if log is None or not isinstance(document := json.loads(text), dict):
        return text
    summary = solver.add_trace(_content(str(log)))
    print_warnings(summary["warnings"])
    return json.dumps(document | {"trace": summary["id"]})


def run(solver: Solver, name: str, log: Path | None, output: str, plot: Path | None, metrics: list[str]) -> None:
    text = _spec(solver, name, log)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=ASIDE, transient=True, disable=not ASIDE.is_terminal) as progress:
        bar = progress.add_task("starting", total=1)
        result = solver.solve(
            text, lambda fraction, message: progress.update(bar, completed=fraction, description=message)
        )
    if output == "json":
        print(json.dumps(result, indent=2))
    elif output == "csv":
        sys.stdout.buffer.write(render(result, "table.csv", metrics))
    else:
        print_result(result, metrics)
    print_warnings(result["warnings"])
    if plot:
        try:
            plot.write_bytes(render(result, f"plot{plot.suffix.lower()}", metrics))
        except OSError as error:
            raise Refusal.at("", f"cannot write {plot}: {error.strerror}") from None


def validate(solver: Solver, name: str, log: Path | None, as_json: bool) -> None:
    found = solver.validate(_spec(solver, name, log))
    accuracy = "exact" if found["exact"] else "not exact"
    words = f"Valid {found['kind']}: method {found['method']} ({accuracy}), about {found['estimated_seconds']:g} s."
    print(json.dumps(found, indent=2) if as_json else f"{words}\n{printable(found['reason'])}")
