"""The `sojourn` command."""

import socket
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from workers.embedded import StartupError

app = typer.Typer(
    help="Predict how a system will perform.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Host = Annotated[str, typer.Option(envvar="SOJOURN_HOST", help="The address to listen on.")]
Port = Annotated[int, typer.Option(envvar="SOJOURN_PORT", min=0, max=65535, help="The port; 0 picks a free one.")]
Workers = Annotated[
    int | None, typer.Option(envvar="SOJOURN_WORKERS", min=1, help="Worker processes; default: one per core.")
]
DataDir = Annotated[
    Path, typer.Option(envvar="SOJOURN_DATA_DIR", help="Where jobs are kept, unless SOJOURN_REDIS_URL is set.")
]


@app.command()
def serve(
    host: Host = "127.0.0.1", port: Port = 8000, data_dir: DataDir = Path(".sojourn"), workers: Workers = None
) -> None:
    """Run the whole service: the API, a worker and an embedded job store."""
    from service.commands import serve

    serve.serve(host, port, data_dir, workers)


@app.command()
def api(
    host: Host = "127.0.0.1", port: Port = 8000, fd: Annotated[int | None, typer.Option(hidden=True)] = None
) -> None:
    """Run the API alone, on the Redis at SOJOURN_REDIS_URL."""
    from service.commands import halves

    halves.serve_api(halves.reserve_port(host, port) if fd is None else socket.socket(fileno=fd))


@app.command()
def worker(workers: Workers = None) -> None:
    """Run a worker alone, on the Redis at SOJOURN_REDIS_URL."""
    from service.commands import halves

    raise typer.Exit(halves.serve_jobs(workers))


@app.command("compile")
def compile_solvers() -> None:
    """Compile the solvers now, so that the first start need not."""
    from service.commands import halves

    halves.compile_kernels()


@app.command()
def probe(half: Literal["api", "worker"], port: Port = 8000) -> None:
    """Exit with 0 if the API, or a worker, on this host is alive."""
    from service.commands import halves, probe

    alive = (
        probe.answers("127.0.0.1", port, "/healthz") if half == "api" else probe.worker_reports(halves.read_settings())
    )
    raise typer.Exit(0 if alive else 1)


def main() -> None:
    try:
        app(prog_name="sojourn")
    except StartupError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
