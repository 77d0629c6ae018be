"""`coda run`: one analysis of one file."""

import argparse
import sys
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from coda_engine.errors import CodaError
from service._backends.base import checked
from service._backends.progress import Bar, is_watched
from service._backends.requests import analysis_named, coordinates_of, sources_of
from service.cli._commands import command_for
from service.cli._display import Warnings, say, show_tables
from service.cli.arguments import FORMATS, nested, parse_value, parser_for
from service.cli.backends import Local, Remote, read_file
from service.results.figures import IMAGE_TYPES, FigureOptions
from workers.catalog import ANALYSES
from workers.contract import Analysis

if TYPE_CHECKING:
    from service.settings import Settings

SHOWN_ROWS = 16
SHOWN_COLUMNS = 10
_HELP = {"--help", "-h"}


def _list_analyses() -> None:
    print("Usage: coda run ANALYSIS FILE [OPTIONS]\nFor the options: coda run ANALYSIS --help")
    for question, analyses in groupby(ANALYSES.values(), lambda analysis: analysis.question):
        print(f"\n{question}", *(f"  {analysis.name:32}{analysis.title}" for analysis in analyses), sep="\n")


def _format(arguments: argparse.Namespace) -> str | None:
    """The format to write, if any. What could not be written is refused before the work is done."""
    kind: str | None = arguments.format
    if kind is None and arguments.output:
        kind = arguments.output.suffix[1:].lower()
    elif kind is None and arguments.table:
        kind = "csv"
    if kind is not None and kind not in FORMATS:
        raise CodaError("invalid-option", f"Give --format, or an --output that ends in one of: {', '.join(FORMATS)}.")
    if arguments.output and not arguments.output.parent.is_dir():
        raise CodaError("invalid-option", f"The folder {arguments.output.parent} does not exist.")
    if kind not in IMAGE_TYPES and nested(arguments, "figure"):
        raise CodaError("invalid-option", "A figure's options need an --output or --format of svg, png or pdf.")
    return kind


def _body(
    analysis: Analysis,
    arguments: argparse.Namespace,
    backend: Local | Remote,
    settings: "Settings | None",
    warnings: Warnings,
) -> dict[str, Any]:
    """The request, with its files uploaded. Their warnings are told at once, as they may explain a refusal."""
    body = nested(arguments, "body")
    options = nested(arguments, "read")
    fields = analysis.request.model_fields
    sources = sources_of(analysis)
    if "coordinates" in fields:
        coordinates, doubts = coordinates_of(read_file(arguments.file, options, settings).frame)
        warnings.tell(doubts)
        return {**body, "coordinates": coordinates}
    if not sources:
        return {**body, "model": parse_value(f"@{arguments.file}", "model", fields["model"])}
    files = nested(arguments, "file")
    datasets: dict[Path, str] = {}
    for source in sources:
        if source == sources[0] or fields[source].is_required() or source in body or source in files:
            path = files.get(source, arguments.file)
            if path not in datasets:
                datasets[path], doubts = backend.upload(path, options, None if datasets else arguments.metadata)
                warnings.tell(doubts)
            body.setdefault(source, {})["dataset"] = datasets[path]
    return body


def _show_next(result: dict[str, Any], arguments: argparse.Namespace, stream: TextIO) -> None:
    """What a screening left unchecked, and the requests that it proposes."""
    for note in result["notes"]:
        say(f"Note: {note}", stream)
    for request in result["next"]:
        print(file=stream)
        say(request["title"], stream, bold=True)
        say(request["reason"], stream)
        print(f"  {command_for(request['analysis'], request['body'], arguments)}", file=stream)


def run_command(words: list[str], settings: "Settings | None") -> None:
    """Without `settings`, the limits are the default ones."""
    if not words or words[0] in _HELP:
        _list_analyses()
        return
    analysis = analysis_named(words[0])
    arguments = parser_for(analysis, with_help=not _HELP.isdisjoint(words)).parse_args(words[1:])
    kind = _format(arguments)
    figure_options = checked(FigureOptions, nested(arguments, "figure"))
    warnings = Warnings()
    if arguments.figure and kind not in IMAGE_TYPES:
        warnings.tell(["--figure has no effect without an --output or --format of svg, png or pdf."])
    with closing(Remote(arguments.url) if arguments.url else Local(settings)) as backend:
        body = _body(analysis, arguments, backend, settings, warnings)
        with Bar(analysis.title, is_watched()) as bar:
            found = backend.run(analysis, body, bar)
        warnings.tell(found.warnings)
        stream = sys.stderr if kind and not arguments.output else sys.stdout
        say(found.summary, stream, bold=True)
        if not kind:
            show_tables(found, stream, SHOWN_ROWS, SHOWN_COLUMNS)
        if analysis.name == "screen":
            _show_next(backend.result(), arguments, stream)
        if not kind:
            return
        if kind in IMAGE_TYPES:
            image = backend.image(kind, arguments.figure, figure_options)
            warnings.tell(image.warnings)
            content = image.content
        else:
            content = backend.download(kind, arguments.table, arguments.figure)
        (arguments.output.write_bytes if arguments.output else sys.stdout.buffer.write)(content)
