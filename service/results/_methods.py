"""A methods paragraph that an author can paste into a paper, written from a result and its provenance."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import to_jsonable_python

from service.results._phrases import PHRASES, joined, percent, words
from workers.contract import Analysis, sources
from workers.preparation import counted

Counts = Mapping[str, int | None]
MAX_NAMED_PARTS = 20
_BAYESIAN = (
    "Martín-Fernández JA, Hron K, Templ M, Filzmoser P, Palarea-Albaladejo J (2015). Bayesian-multiplicative "
    "treatment of count zeros in compositional data sets. Stat Modelling 15:134–158."
)
_MULTIPLICATIVE = (
    "Martín-Fernández JA, Barceló-Vidal C, Pawlowsky-Glahn V (2003). Dealing with zeros and missing values in "
    "compositional data sets using nonparametric imputation. Math Geol 35:253–278."
)
# What each zero method replaces zeros by, and its source.
_ZERO_METHODS: dict[str, tuple[str, str | None]] = {
    "pseudocount": ("adding {value} to every value", None),
    "constant": ("the constant {value}", None),
    "gbm": ("the geometric Bayesian-multiplicative method", _BAYESIAN),
    "sq": ("the Bayesian-multiplicative method with a square-root prior", _BAYESIAN),
    "bl": ("the Bayesian-multiplicative method with the Bayes–Laplace prior", _BAYESIAN),
    "czm": ("the count zero multiplicative method", _BAYESIAN),
    "gbm_posterior": ("taking every count to its posterior mean under a geometric Bayesian prior", _BAYESIAN),
    "multiplicative": ("{fraction} times the detection limit, with multiplicative adjustment", _MULTIPLICATIVE),
    "lr_em": ("the logratio EM algorithm, below their detection limits", sources.ZEROS),
}
_TRANSFORMS = {
    "closure": "the closed proportions",
    "clr": "centred logratios",
    "alr": "additive logratios",
    "ilr": "isometric logratios",
    "pivot": "pivot logratios",
    "pairwise": "pairwise logratios",
    "slr": "amalgamation logratios",
    "chipower": "the chiPower transformation",
    "alpha": "the α-transformation",
}
# The settings of a transform that are not worth a word, with their usual values.
_USUAL = {"weights": "equal", "chi_exponent": 0.5} | dict.fromkeys(
    ("close", "chi", "box_cox", "clr_shift", "normalize"), True
)
# The start of a reference that belongs to one option.
_ONLY_WITH = {"Filzmoser P, Hron K, Reimann": "robust", "Nixon MP": "gamma"}
# The same for the methods of a consensus, of which some may not have run.
_CONSENSUS_REFERENCES = {"linda": "Zhou H", "ancom-bc": "Lin H", "aldex": "Fernandes AD"}
_ADJUSTMENTS = {"bh": "Benjamini and Hochberg's method", "holm": "Holm's method"}
_DATA_NAMES = {
    "data": "the data",
    "x": "the first set",
    "y": "the second set",
    "supplementary": "the supplementary data, which did not shape the axes,",
}
# These change what is listed or are told elsewhere.
_UNTOLD = ("seed", "model", "top", "pattern", "coordinates", "locations")
# An option that is left open here is settled by the analysis, whose result then has a field of the same name.
_SETTLED = ("reference", "compared", "positive", "family", "total")


@dataclass
class Methods:
    """`references` are those that the text cites, in alphabetical order."""

    text: str = ""
    references: list[str] = field(default_factory=list)

    def cite(self, *references: str | None) -> str:
        """Author and year in brackets, after a space."""
        given = [reference for reference in references if reference]
        self.references = sorted({*self.references, *given}, key=str.casefold)
        return f" ({'; '.join(map(_author_and_year, given))})" if given else ""


def _author_and_year(reference: str) -> str:
    authors, *_ = re.split(r" \(\d{4}\)|\. ", reference)
    surnames = [author.rpartition(" ")[0] or author for author in authors.split(", ")]
    year = re.search(r"\((\d{4})\)", reference)
    names = f"{surnames[0]} et al." if len(surnames) > 2 else joined(surnames)
    return f"{names} {year[1]}" if year else names


def _is_data(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() >= {"dataset", "table"}


def _counts(result: Mapping[str, Any], name: str) -> Counts:
    """The sizes that the provenance records. A result of version 1.0.0 has at most its own counts and lists."""
    provenance = result["provenance"]
    if name in provenance.get("data", {}):
        return dict(provenance["data"][name])
    if name == "supplementary":
        return {}
    n_samples = result.get("n_samples") or len(result.get("samples") or ())
    # Elsewhere `parts` are those of one set, or those that a model or an operation made.
    lists_its_parts = name == "data" and not provenance["analysis"].startswith(("operations", "models"))
    return {"n_samples": n_samples, "n_parts": len(result.get("parts") or ()) if lists_its_parts else None}


def _filtering(rule: Mapping[str, float]) -> Iterator[str]:
    if rule["min_sample_total"]:
        yield f"Samples with a total under {words(rule['min_sample_total'])} were left out."
    rare = []
    if rule["min_prevalence"]:
        rare.append(f"were present in under {percent(rule['min_prevalence'])} of the samples")
    if rule["min_part_total"]:
        rare.append(f"had a total under {words(rule['min_part_total'])}")
    if rare:
        yield f"Parts that {joined(rare, 'or')} were left out."


def _replacement(zeros: Mapping[str, Any], methods: Methods) -> str:
    how, source = _ZERO_METHODS.get(zeros["method"], ("the method {method}", None))
    return how.format_map({name: words(value) for name, value in zeros.items()}) + methods.cite(source)


def _zeros(zeros: Mapping[str, Any] | None, counts: Counts, methods: Methods) -> str:
    replaced = counts.get("n_replaced")
    left = counts.get("n_zeros")
    count = replaced or left
    cells = (counts.get("n_samples") or 0) * (counts.get("n_parts") or 0)
    amount = f" ({count:,}, or {100 * count / cells:.1f}% of the values)" if count and cells else ""
    changes_every_cell = zeros is not None and zeros["method"] in ("pseudocount", "gbm_posterior")
    if replaced == left == 0 and not changes_every_cell:
        return "There were no zeros."
    if zeros is not None:
        return f"Zeros{amount} were replaced by {_replacement(zeros, methods)}."
    if replaced:
        return f"Zeros{amount} were replaced as in the data that the model was fitted to."
    return f"Zeros{amount} were not replaced beforehand." if left else ""


def _leaving_out(spec: Mapping[str, Any]) -> Iterator[str]:
    if spec["missing"] == "drop_samples":
        yield "Samples with missing values were left out."
    if spec["filter"]:
        yield from _filtering(spec["filter"])
    if spec["where"]:
        kept = [f"‘{column}’ was {words(values, 'or')}" for column, values in spec["where"].items()]
        after = ", after the zeros of all samples had been replaced" if spec["zeros"] else ""
        yield f"Only the samples for which {joined(kept)} were kept{after}."


def _data(name: str, spec: Mapping[str, Any], counts: Counts, methods: Methods) -> Iterator[str]:
    """What was left out, the size of what remained, and how its gaps and zeros were treated."""
    subject = _DATA_NAMES.get(name, f"the data ‘{name}’")
    steps = list(_leaving_out(spec))
    yield from steps
    sizes = [counted(count, noun) for noun in ("sample", "part") if (count := counts.get(f"n_{noun}s"))]
    named = spec["parts"] and len(spec["parts"]) == counts.get("n_parts") and len(spec["parts"]) <= MAX_NAMED_PARTS
    if sizes:
        read = counts.get("n_samples_read")
        of_all = f", out of {read:,} samples in all" if read and read != counts["n_samples"] else ""
        parts = f" ({joined(spec['parts'])})" if named else ""
        opening = f"After that, {subject}" if steps else subject[0].upper() + subject[1:]
        yield f"{opening} comprised {joined(sizes)}{parts}{of_all}."
    if spec["missing"] == "em" and (filled := counts.get("n_filled")) != 0:
        amount = f" ({filled:,})" if filled else ""
        yield f"Missing values{amount} were imputed by the logratio EM algorithm{methods.cite(sources.ZEROS)}."
    yield _zeros(spec["zeros"], counts, methods)


def _description(analysis: Analysis, options: Mapping[str, Any]) -> Iterator[str]:
    """The analysis's own sentences. What it says "with `option`" is kept only if that option is set."""
    if analysis.name == "association/principal-balances" and options.get("partition"):
        # The description is that of Ward's partition.
        return
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", analysis.description):
        if opening := re.match(r"With `(\w+)`, (.)(.*)", sentence):
            sentence = opening[2].upper() + opening[3] if options.get(opening[1]) else ""
        elif ending := re.match(r"(.*), (and|or) with `(\w+)` (.*)", sentence):
            main, conjunction, option, rest = ending.groups()
            if not options.get(option):
                sentence = f"{main}."
            elif conjunction == "and":
                sentence = f"{main}, and {rest}"
        if sentence and "`" not in sentence:
            yield sentence


def _transform(transform: Mapping[str, Any]) -> str:
    settings = [
        f"{'α' if name == 'alpha' else name.replace('_', ' ')} {words(value)}"
        for name, value in transform.items()
        if name != "name" and value not in (None, _USUAL.get(name))
    ]
    kind = _TRANSFORMS.get(transform["name"], str(transform["name"]))
    return f"{kind} with {joined(settings)}" if settings else kind


def _is_default(analysis: Analysis, name: str, value: Any) -> bool:
    declared = analysis.request.model_fields.get(name)
    if declared is None or declared.is_required():
        return False
    return bool(to_jsonable_python(declared.get_default(call_default_factory=True)) == to_jsonable_python(value))


def _methods_run(used: list[Mapping[str, Any]]) -> str:
    told = [f"{one['title']} (p-values adjusted by {_ADJUSTMENTS[one['correction']]})" for one in used]
    return f"The methods run were {joined(told)}." if len(told) > 1 else f"The only method run was {told[0]}."


def _references(analysis: Analysis, result: Mapping[str, Any]) -> list[str]:
    """Without those of the options and the methods that were not used."""
    options = result["provenance"]["options"]
    unused = [start for start, option in _ONLY_WITH.items() if option in options and not options[option]]
    if analysis.name == "abundance/consensus":
        unused += [_CONSENSUS_REFERENCES[one["method"]] for one in result["left_out"]]
    return [reference for reference in analysis.references if not reference.startswith(tuple(unused))]


def _choices(analysis: Analysis, result: Mapping[str, Any], methods: Methods) -> Iterator[str]:
    """A sentence for each option that has a phrase, and one for all others that are not at their default."""
    options = dict(result["provenance"]["options"])
    options |= {name: result.get(name) for name in _SETTLED if name in options and options[name] is None}
    if analysis.name == "abundance/consensus":
        yield _methods_run(result["methods"])
        options["correction"] = None
        if all(used["method"] != "aldex" for used in result["methods"]):
            options |= {"instances": None, "gamma": None}
    left = {name: value for name, value in options.items() if name not in _UNTOLD and not _is_data(value)}
    for name, sentence in (("transform", "The coordinates were given by {}."), ("basis", "Coefficients refer to {}.")):
        if isinstance(left.get(name), dict) and "name" in left[name]:
            yield sentence.format(_transform(left.pop(name)))
    if zeros := left.pop("reference_zeros", None):
        yield f"For the logratio geometry alone, zeros were replaced by {_replacement(zeros, methods)}."
    for phrase in PHRASES:
        if phrase.option in left and analysis.name.startswith(phrase.only):
            value = left.pop(phrase.option)
            is_set = bool(value) or (phrase.option == "alpha" and value == 0)
            if is_set and (phrase.needs is None or options.get(phrase.needs)):
                yield phrase.sentence(value)
    changed = [
        f"‘{name}’ was set to {words(value)}"
        for name, value in left.items()
        if value is not None and not _is_default(analysis, name, value)
    ]
    if changed:
        yield f"The option {', and '.join(changed)}."


def methods_of(analysis: Analysis, result: Mapping[str, Any]) -> Methods:
    provenance = result["provenance"]
    options = dict(provenance["options"])
    if result.get("pseudocount"):
        # The analysis chose this itself, as the request named no zero method.
        options["data"] = options["data"] | {"zeros": {"method": "pseudocount", "value": result["pseudocount"]}}
    methods = Methods()
    sentences = [
        sentence
        for name, spec in options.items()
        if _is_data(spec)
        for sentence in _data(name, spec, _counts(result, name), methods)
    ]
    cited = methods.cite(*_references(analysis, result))
    sentences.append(f"The analysis used the method “{analysis.title}”{cited}.")
    sentences += _description(analysis, options)
    sentences += _choices(analysis, result, methods)
    seed = "" if provenance["seed"] is None else f", with the random seed {provenance['seed']}"
    sentences.append(f"All computations were made with coda-service {provenance['version']}{seed}.")
    methods.text = " ".join(filter(None, sentences))
    return methods
