from typing import Annotated

import typer

from stagewire import options

app = typer.Typer()


@app.command(rich_help_panel="On Kafka")
def worker(
    port: Annotated[
        int,
        typer.Option(envvar="STAGEWIRE_PORT", min=0, max=65535, help="For /metrics and health; 0 finds a free one."),
    ] = 6066,
    host: Annotated[str, typer.Option(envvar="STAGEWIRE_HOST", help="The address to listen on.")] = "127.0.0.1",
    kafka: options.Kafka = options.KAFKA,
    redis: options.Redis = options.REDIS,
    prefix: options.Prefix = options.PREFIX,
) -> None:
    """Run a worker until ended. Start more to share the partitions."""
    from stream.settings import read_settings
    from stream.worker import run_worker

    run_worker(read_settings(kafka=kafka, redis=redis, prefix=prefix), host, port)
