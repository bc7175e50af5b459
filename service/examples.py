"""The example specs."""

import json
from functools import cache
from pathlib import Path

from schemas.jobs import Example
from schemas.problems import SojournError, suggestion


@cache
def examples() -> dict[str, Example]:
    # A wheel carries them inside this package; a checkout keeps them at its top.
    bundled = Path(__file__).parent / "bundled_examples"
    folder = bundled if bundled.is_dir() else Path(__file__).parents[1] / "examples"
    specs = {path.stem: json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))}
    return {
        name: Example(name=name, kind=spec["kind"], description=spec["description"], spec=spec)
        for name, spec in specs.items()
    }


def example(name: str) -> Example:
    if name not in examples():
        raise SojournError(404, "not-found", f"There is no example {name[:60]!r}; {suggestion(name, examples())}")
    return examples()[name]
