"""The commands that run the service, or prepare for it."""

import logging
from pathlib import Path

import click

from pipeline.commands.arguments.shared import (
    config_argument,
    input_options,
    listen_option,
    load,
    parsed_by,
)
from pipeline.config.units import Address, Duration, parse_duration
from pipeline.core.clock import Clock
from pipeline.core.errors import UsageError
from pipeline.service.logs import configure_logs, configure_service_logs


@click.command()
@config_argument
@click.option("--role", type=click.Choice(["all", "worker", "exporter"]), default="all", show_default=True)
@click.option(
    "--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Worker processes to run."
)
@listen_option
@click.pass_obj
def run(clock: Clock, path: Path, role: str, workers: int, listen: Address | None) -> None:
    """Run the service."""
    from pipeline.service.run import run

    if role == "exporter" and workers > 1:
        raise UsageError("--role exporter runs no workers; leave out --workers")
    config = load(path)
    configure_service_logs(config.log)
    metrics = config.metrics.model_copy(update={"listen": listen or config.metrics.listen})
    run(config, role, workers, metrics, clock)


@click.command(hidden=True)
@click.argument("index", type=int)
@click.pass_obj
def supervised_worker(clock: Clock, index: int) -> None:
    from pipeline.service.supervisor import supervised_worker

    supervised_worker(index, clock)


@click.command()
@click.option("--duration", default="20s", show_default=True, callback=parsed_by(parse_duration))
@listen_option
@click.pass_obj
def demo(clock: Clock, duration: Duration, listen: Address | None) -> None:
    """Run the service on an embedded broker with made-up traffic."""
    from pipeline.commands.demo import demo

    configure_logs(level=logging.WARNING)
    demo(duration.seconds, listen, clock)


@click.command()
@config_argument
@click.option(
    "--partitions",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Partitions to assume for each source.",
)
@click.option(
    "--rate",
    type=click.IntRange(1),
    default=1000,
    metavar="N",
    help="Events a second to assume.",
    show_default=True,
)
@click.pass_obj
def check(clock: Clock, path: Path, partitions: int, rate: int) -> None:
    """Validate a config offline, and print what it will cost."""
    from pipeline.commands.check import check

    check(load(path), partitions, rate, clock)


@click.command()
@config_argument
@click.option("--sketch", metavar="NAME", help="Forget this sketch alone.")
@click.option("--delete-topic", is_flag=True, help="Also delete the state topic.")
@click.option("--yes", is_flag=True, help="Confirm. It cannot be undone.")
@click.pass_obj
def reset(clock: Clock, path: Path, sketch: str | None, delete_topic: bool, yes: bool) -> None:
    """Forget state on purpose."""
    from pipeline.commands.reset import reset

    config = load(path)
    if sketch == "":
        # Most likely a variable that is not set, which must not stand for every sketch.
        raise UsageError("--sketch is empty; name a sketch, or leave it out to forget all state")
    if sketch and delete_topic:
        raise UsageError("the state topic holds every sketch; leave out --sketch or --delete-topic")
    if not yes:
        deed = "deletes the topic" if delete_topic else f"forgets {sketch or 'all'} in"
        raise UsageError(f"this {deed} {config.state_topic} for good; confirm with --yes")
    click.echo(reset(config, sketch, delete_topic, clock))


@click.command()
@click.argument("file", required=False)
@input_options
@click.option(
    "--messages", type=click.IntRange(1), default=5000, show_default=True, help="How many to sample."
)
@click.option(
    "--write", metavar="CONFIG", type=click.Path(path_type=Path), help="Instead of standard output."
)
@click.pass_obj
def init(
    clock: Clock,
    file: str | None,
    brokers: str | None,
    topic: str | None,
    schema_registry: str | None,
    properties: tuple[str, ...],
    encoding: str | None,
    messages: int,
    write: Path | None,
) -> None:
    """Sample a topic or a file, and write a config for it."""
    from pipeline.commands.init import init
    from pipeline.commands.input_options import InputOptions

    if bool(file) == bool(topic):
        raise UsageError("name a file, or a topic with --brokers and --topic")
    init(
        InputOptions(file, brokers, topic, schema_registry, properties),
        encoding or "utf-8",
        messages,
        write,
        clock,
    )


COMMANDS = (run, supervised_worker, demo, check, reset, init)
