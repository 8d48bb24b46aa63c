"""Flags that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from pipeline.config.load import load_config
from pipeline.config.model import Config
from pipeline.config.units import parse_address, parse_duration
from pipeline.service.logs import keep_secret
from pipeline.transforms.encodings import parse_encoding

T = TypeVar("T")
Command = TypeVar("Command", bound=Callable[..., Any])


def parsed_by(
    parse: Callable[[object], T],
) -> Callable[[click.Context, click.Parameter, str | None], T | None]:
    def convert(_context: click.Context, _parameter: click.Parameter, text: str | None) -> T | None:
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return convert


def load(path: Path) -> Config:
    config = load_config(path)
    keep_secret(config.secrets)
    return config


config_argument = click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
listen_option = click.option(
    "--listen", metavar="HOST:PORT", callback=parsed_by(parse_address), help="Where to serve HTTP."
)
encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    callback=parsed_by(parse_encoding),
    help="If not UTF-8, such as windows-1252.",
)
output_option = click.option(
    "--output", "-o", type=click.Choice(["table", "json", "prometheus"]), default="table", show_default=True
)


last_option = click.option(
    "--last",
    metavar="DURATION",
    callback=parsed_by(parse_duration),
    help="Read only this far back, such as 1h.",
)


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add_all(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_all


input_options = _together(
    click.option("--brokers", metavar="HOST:PORT", help="Kafka's bootstrap servers."),
    click.option("--topic", metavar="NAME", help="The topic to read."),
    click.option("--schema-registry", metavar="URL", help="For Avro and Protobuf."),
    click.option("-X", "properties", metavar="KEY=VALUE", multiple=True, help="A librdkafka property."),
    encoding_option,
)
choice_options = _together(
    click.option(
        "--sketch",
        "sketches",
        metavar="NAME",
        multiple=True,
        help="Print this sketch alone. May be repeated.",
    ),
    click.option(
        "--limit",
        type=click.IntRange(0),
        default=10,
        show_default=True,
        metavar="N",
        help="Groups and items in each list of a table; 0 for all.",
    ),
)
