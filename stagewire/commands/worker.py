import logging
from functools import partial
from typing import Annotated, Any, Literal

import typer

from stagewire.commands import _options as options
from stagewire.output.console import log_as_json, show_logs
from stream.config import defaults

app = typer.Typer()


def _limit(name: str, text: str, metavar: str = "SECONDS", least: int = 1, most: int = 3600) -> Any:
    return typer.Option(envvar=name, min=least, max=most, metavar=metavar, help=text, rich_help_panel="Limits")


_BatchEvents = Annotated[int, _limit("STAGEWIRE_BATCH_EVENTS", "The largest batch.", "N", most=100_000)]
_Transaction = Annotated[int, _limit("STAGEWIRE_TRANSACTION_TIMEOUT", "For a batch's outputs to reach Kafka.", least=2)]
_Session = Annotated[int, _limit("STAGEWIRE_SESSION_TIMEOUT", "Until a silent worker loses its partitions.", least=6)]
_Stall = Annotated[int, _limit("STAGEWIRE_STALL_TIMEOUT", "Until /readyz fails for a partition that stands still.")]
_Hang = Annotated[int, _limit("STAGEWIRE_HANG_TIMEOUT", "Until a batch that hangs ends the worker.")]


def _set_up_logs(log_format: str) -> None:
    show_logs()
    if log_format == "json":
        log_as_json()


@app.command()
def worker(
    port: Annotated[
        int,
        typer.Option(envvar="STAGEWIRE_PORT", min=0, max=65535, help="For /metrics and health; 0 finds a free one."),
    ] = 6066,
    host: Annotated[str, typer.Option(envvar="STAGEWIRE_HOST", help="The address to listen on.")] = "127.0.0.1",
    log_format: Annotated[
        Literal["text", "json"], typer.Option(envvar="STAGEWIRE_LOG_FORMAT", help="json writes one object a line.")
    ] = "text",
    bulk_outputs: Annotated[
        bool,
        typer.Option(
            "--bulk-outputs",
            envvar="STAGEWIRE_BULK_OUTPUTS",
            help="Write movements, migrations and alerts as Arrow records of many rows.",
        ),
    ] = False,
    processes: Annotated[
        int,
        typer.Option(envvar="STAGEWIRE_PROCESSES", min=1, max=64, metavar="N", help="How many share its partitions."),
    ] = 1,
    batch_events: _BatchEvents = defaults.BATCH_EVENTS,
    transaction_timeout: _Transaction = defaults.TRANSACTION_TIMEOUT_S,
    session_timeout: _Session = defaults.SESSION_TIMEOUT_S,
    stall_timeout: _Stall = defaults.STALL_TIMEOUT_S,
    hang_timeout: _Hang = defaults.HANG_TIMEOUT_S,
    kafka: options.Kafka = options.KAFKA,
    redis: options.Redis = options.REDIS,
    prefix: options.Prefix = options.PREFIX,
) -> None:
    """Run a worker until ended. Start more to share the partitions."""
    from processors.errors import StagewireError
    from stream.config.settings import read_settings
    from stream.worker.launch import run_worker

    _set_up_logs(log_format)
    try:
        settings = read_settings(
            kafka=kafka,
            redis=redis,
            prefix=prefix,
            bulk_outputs=bulk_outputs,
            batch_events=batch_events,
            transaction_timeout=transaction_timeout,
            session_timeout=session_timeout,
            stall_timeout=stall_timeout,
            hang_timeout=hang_timeout,
        )
        run_worker(settings, host, port, processes=processes, set_up_logs=partial(_set_up_logs, log_format))
    except Exception as error:
        if log_format == "text":
            raise
        logging.getLogger(__name__).error("%s", error, exc_info=not isinstance(error, StagewireError))
        raise typer.Exit(2) from None
