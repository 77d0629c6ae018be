"""An analysis's command line, made from its request model."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from service._backends.requests import DATA_OPTIONS, adapter_of, data_option_name, likeliest, sources_of
from service.cli._help import help_for
from service.readers import ReadOptions
from service.results.figures import FigureOptions
from workers.contract import Analysis
from workers.preparation import Data

FORMATS = ("json", "csv", "xlsx", "npy", "html", "svg", "png", "pdf")
VALUES = (
    "A value is text, a number, a list such as a,b,c, pairs such as Cd=0.1,Pb=2, a method such as gbm or "
    "chipower:power=0.25, JSON, or @FILE with JSON. A repeated list or set of pairs adds up."
)


def _scalar(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    return text


def _readings(text: str, name: str) -> Iterator[Any]:
    """What a value may mean, most literal first."""
    if text.startswith("@") or (name == "model" and not text.startswith("{")):
        loaded = _scalar(Path(text.removeprefix("@")).read_text("utf-8"))
        yield loaded.get(name, loaded) if isinstance(loaded, dict) else loaded
        return
    items = text.split(",")
    kind, _, rest = text.partition(":")
    yield from (_scalar(text), text, list(map(_scalar, items)), items)
    pairs = [item.partition("=") for item in items]
    if pairs[0][1]:
        yield {key: _scalar(value) for key, _, value in pairs}
        lists: dict[str, list[str]] = {}
        for key, sign, value in pairs:
            lists.setdefault(key if sign else list(lists)[-1], []).append(value if sign else key)
        yield lists
    options = {key: _scalar(value) for key, _, value in (item.partition("=") for item in rest.split(",") if item)}
    yield from ({tag: kind, **options} for tag in ("method", "name"))
    if name == "methods":
        yield [{"method": kind, **options}] if rest else [{"method": item} for item in items]


def parse_value(text: str, name: str, field: FieldInfo) -> Any:
    """The first reading that the field accepts; failing that, the one whose error is most specific."""
    return likeliest(_readings(text, name), field)


def data_fields(analysis: Analysis) -> list[str]:
    return sources_of(analysis)


def _added_up(earlier: Any, later: Any) -> Any:
    """Two lists as one, or two sets of pairs as one. None for other values, and for pairs that contradict."""
    if isinstance(earlier, list) and isinstance(later, list):
        return earlier + later
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return None
    shared = {key: _added_up(earlier[key], later[key]) for key in later if earlier.get(key, later[key]) != later[key]}
    return None if None in shared.values() else earlier | later | shared


def _takes_only_lists(field: FieldInfo) -> bool:
    schema = adapter_of(field).json_schema()
    return all(member.get("type") in ("array", "null") for member in schema.get("anyOf", [schema]))


class _Value(argparse.Action):
    """Reads a value for its field. Lists and pairs add up when the flag is repeated."""

    def __init__(self, field: FieldInfo, **settings: Any) -> None:
        super().__init__(**settings)
        self._field = field

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        texts = vars(namespace).setdefault("texts", {}).setdefault(self.dest, [])
        texts.append(values)
        name = self.dest.rpartition(".")[2]
        value = parse_value(values, name, self._field)
        if len(texts) > 1:
            earlier = getattr(namespace, self.dest)
            total = _added_up(earlier, value)
            if total is None and _takes_only_lists(self._field):
                # The items were too few to be read as a list on their own.
                total = parse_value(",".join(texts), name, self._field)
            if total is None and earlier != value:
                print(f"Warning: {option_string} was given twice, and only the last value counts.", file=sys.stderr)
            value = value if total is None else total
        setattr(namespace, self.dest, value)


class _Flags:
    """One group of flags. Their help is made from schemas, which is too slow to do when nobody will read it."""

    def __init__(self, parser: argparse.ArgumentParser, title: str, with_help: bool) -> None:
        self.group = parser.add_argument_group(title)
        self._with_help = with_help

    def add(self, names: list[str], path: str, field: FieldInfo, required: bool = False) -> None:
        flags = [f"--{name.replace('_', '-')}" for name in names]
        text = help_for(path.rpartition(".")[2], field).replace("%", "%%") if self._with_help else None
        shared: dict[str, Any] = {"dest": path, "default": argparse.SUPPRESS, "help": text}
        if field.annotation is bool:
            self.group.add_argument(*flags, action=argparse.BooleanOptionalAction, **shared)
        else:
            self.group.add_argument(*flags, action=_Value, field=field, metavar="VALUE", required=required, **shared)


def _add_data(flags: _Flags, analysis: Analysis) -> None:
    for place, source in enumerate(sources_of(analysis)):
        if place:
            flags.group.add_argument(
                f"--{source}-file",
                dest=f"file.{source}",
                type=Path,
                default=argparse.SUPPRESS,
                metavar="FILE",
                help=f"The table of `{source}`. By default FILE.",
            )
        for option in DATA_OPTIONS:
            name = data_option_name(analysis, source, option)
            flags.add([name], f"body.{source}.{option}", Data.model_fields[option])


def _add_output(group: Any) -> None:
    group.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="Its extension gives the format; .html is the report."
    )
    group.add_argument("--format", choices=FORMATS, help="Without --output, write this to standard output.")
    group.add_argument("--table", metavar="NAME", help="For csv and npy. By default the first.")
    group.add_argument("--figure", metavar="NAME", help="For svg, png and pdf. By default the first.")
    group.add_argument("--url", help="Run on this server, with the key in CODA_API_KEY if it needs one.")


def parser_for(analysis: Analysis, with_help: bool = True) -> argparse.ArgumentParser:
    """Destinations are dotted paths: `body.` into the request, `read.` into the reading, `file.` to further data,
    and `figure.` into the figure's options."""
    parser = argparse.ArgumentParser(
        f"coda run {analysis.name}",
        usage="%(prog)s FILE [OPTIONS]",
        description=analysis.description,
        epilog=VALUES,
        allow_abbrev=False,
    )
    fields = analysis.request.model_fields
    sources = sources_of(analysis)
    takes_table = bool(sources) or "coordinates" in fields
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="The table." if takes_table else "A model, or the result of a fit."
    )
    own = _Flags(parser, "analysis", with_help)
    for name, field in fields.items():
        if name not in (*sources, "job", "coordinates") and (sources or name != "model"):
            own.add([name], f"body.{name}", field, field.is_required())
    _add_data(_Flags(parser, "data", with_help), analysis)
    reading = _Flags(parser, "reading", with_help)
    reading.group.add_argument("--metadata", type=Path, metavar="FILE", help="Sample metadata, joined by id.")
    for name, field in ReadOptions.model_fields.items():
        if name != "filename":
            reading.add([f"read_{name}" if name in (*fields, *DATA_OPTIONS) else name], f"read.{name}", field)
    _add_output(parser.add_argument_group("output"))
    figure = _Flags(parser, "figure, for svg, png and pdf", with_help)
    for name, field in FigureOptions.model_fields.items():
        figure.add([f"figure_{name}"] if name in fields else [name, f"figure_{name}"], f"figure.{name}", field)
    return parser


def nested(arguments: argparse.Namespace, root: str) -> dict[str, Any]:
    """The values whose destination starts with `root`, as nested dicts."""
    tree: dict[str, Any] = {}
    for path, value in vars(arguments).items():
        first, *steps = path.split(".")
        if first == root and steps:
            node = tree
            for step in steps[:-1]:
                node = node.setdefault(step, {})
            node[steps[-1]] = value
    return tree
