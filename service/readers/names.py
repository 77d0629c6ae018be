"""What the names of columns and rows say about them."""

import re
from collections import Counter
from collections.abc import Sequence

from coda_engine.errors import CodaError, listing
from service.readers.options import Context


class Names:
    """Matches whole names, whatever their case, spaces and punctuation."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, name: str) -> bool:
        return len(name) < 100 and bool(self._pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())))

    def find(self, names: Sequence[str]) -> int | None:
        return next((index for index, name in enumerate(names) if name in self), None)


SAMPLE = Names(
    r"(?:lab|client|field)?(?:samples?|specimen|probe|muestra|amostra|[ée]chantillon)(?:id|name|no|nr|number|code|description)?"
    r"|(?:lab|client|field|site|station|subject|patient|row)?id|name|labno|index|unnamed0|rownames?"
)
ANALYTE = Names(
    r"(?:analytes?|elements?|parameters?|determinands?|compounds?|components?|constituents?)(?:name|symbol|code)?"
)
LONG_ANALYTE = Names(
    r"variable|part|feature(?:id)?|taxon|otu(?:id)?|species|genus|oxide|chemicalname|characteristicname"
)
VALUE = Names(
    r"(?:final|reported)?(?:values?|results?|conc(?:entration)?|amount|abundance|counts?|reads|measurement)(?:value)?"
)
UNIT = Names(r"(?:result|report(?:ing)?)?(?:units?|uom|einheit|unidade?s?|unités?)(?:symbol|ofmeasure)?")
METHOD = Names(r"(?:analysis|analytical|test)?(?:methods?|methode|m[ée]todo|technique|scheme)(?:code|name)?")
LIMIT = Names(
    r"(?:l?lo[dqr]|lld|ldl|[mi]?dl|m?rl|pql|(?:lower|method)?(?:det(?:ection)?|report(?:ing)?)(?:limits?)?|lowerlimit|limit"
    r"|(?:lower)?limitof(?:detection|reporting|quantification)|nachweisgrenze)(?:ppm|ppb|pct|wt|[mµμun]?g(?:kg|g|l|t))?"
)
UPPER_LIMIT = Names(r"u[dl]l|ulo[dq]|upper(?:det(?:ection)?)?(?:limits?)?")
QUALIFIER = Names(r"(?:result|lab)?(?:qual(?:ifiers?)?|flag|prefix|operator|sign|remark(?:code)?|censored)")
TOTAL = Names(
    r"(?:grand|row)?(?:totals?|totale|sum|summe|somme|suma|soma|gesamt|σ)(?:of)?(?:oxides|majors|parts|reads|counts?|all|wt|pct)?"
)
SUMMARY = Names(r"mean|average|median|sd|stdev|stddev|rsd|min(?:imum)?|max(?:imum)?")
LABEL = Names(
    r"(?:sample)?(?:type|site|station|batch|group|class|date|time|comments?|notes?|remarks?|description|hole(?:id)?|location)"
)
SUSPECT = Names(
    r"lat(?:itude)?|long?(?:itude)?|(?:utm)?(?:east|north)(?:ing)?|[xyz]coord\w*|coord\w*|utm\w*|elev(?:ation)?\w?|altitude\w?"
    r"|years?|yr|month|day|date|age|(?:\w*depth|from|to)(?:c?m|ft)?|\w*(?:weight|wgt|mass)(?:k?g|mg)?|(?:recvd|sample|net|dry)wt\w*|wt(?:k?g)?"
    r"|ph|(?:mean)?temp(?:erature)?c?|annprec|batch|replicate|rep|run|site|station|plot|group|reading(?:no)?|duration|nr|no|number"
)
NUMBERING = re.compile(r"(?:[a-z]ID|[_ ](?i:id|nr|number|code)|[_ ][Nn]o\.?)$")
UNCERTAINTY = re.compile(
    r"(?i)(.*?)(?:[\s_.(-]+(?:err(?:or)?|unc\w*|sigma|[12]\s?(?:se|sd|s|σ)|r?sd|se|stdev)(?:[\s_]?[123]s)?\)?|\s*(?:\+/-|±))"
)
_SYMBOLS = (
    "H|Li|Be|B|C|N|O|F|Na|Mg|Al|Si|P|S|Cl|K|Ca|Sc|Ti|V|Cr|Mn|Fe|Co|Ni|Cu|Zn|Ga|Ge|As|Se|Br|Rb|Sr|Y|Zr|Nb|Mo|Ru|Rh|Pd|Ag|Cd|In|"
    "Sn|Sb|Te|I|Cs|Ba|La|Ce|Pr|Nd|Sm|Eu|Gd|Tb|Dy|Ho|Er|Tm|Yb|Lu|Hf|Ta|W|Re|Os|Ir|Pt|Au|Hg|Tl|Pb|Bi|Th|U"
)
_CHEMICAL = re.compile(rf"(?:{_SYMBOLS})(?:\d?O\d?)?")


def chemical_share(names: Sequence[str]) -> float:
    """The share of names that are elements or oxides."""
    return sum(bool(_CHEMICAL.fullmatch(name)) for name in names[:200]) / max(len(names[:200]), 1)


def distinguish(
    names: list[str], what: str, context: Context, *alternatives: Sequence[str], allowed: bool = True
) -> list[str]:
    """Repeated names take the first alternative that tells them apart, or else a number."""
    places: dict[str, list[int]] = {name: [] for name, count in Counter(names).items() if count > 1}
    if not places:
        return names
    if context.options.repeated == "refuse" or not (allowed or context.options.repeated):
        message = f"Duplicate {what}: {listing(places)}. Give each its own name, or number them with `repeated=rename`."
        raise CodaError("duplicate-names", message, option="repeated", choices=["rename"])
    for index, name in enumerate(names):
        places.get(name, []).append(index)
    renamed, taken = list(names), set(names)
    for name, indices in places.items():
        offers = ([other[index] for index in indices] for other in alternatives)
        new = next((offer for offer in offers if len(set(offer) - (taken - {name})) == len(indices)), None)
        number = 1
        for turn, index in enumerate(indices):
            while not new and turn and renamed[index] in taken:
                number += 1
                renamed[index] = f"{name} ({number})"
            renamed[index] = new[turn] if new else renamed[index]
            taken.add(renamed[index])
    changed = [new for old, new in zip(names, renamed, strict=True) if new != old]
    context.warn(f"Repeated {what} were kept apart as {listing(changed)}.")
    return renamed
