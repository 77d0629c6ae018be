"""Size, false discoveries and power on simulated counts, through each analysis with its default options."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import norm, t

from coda_engine.abundance import linda
from coda_engine.corrections import adjust
from tests.data import inline
from tests.reference.abundance import sequenced
from tests.validation.depth import FALSE_ALARM, report, rounds

N_PARTS = 50
HALF = {"method": "pseudocount", "value": 0.5}
METHODS = ("linda", "ancom-bc", "aldex")
LINDA_FIELDS = ("log2_fold_change", "bias", "standard_error", "df")
# As published, LinDA and ANCOM-BC take their estimated bias as known and pass 5%. These bounds are the documented ones.
LARGEST_SIZE = {"linda": 0.075, "ancom-bc": 0.125, "aldex": 0.05}


class Study(NamedTuple):
    """`holds` names the methods that must keep their rate. That of the others is only reported."""

    name: str
    per_group: int
    changes: list[float]
    holds: tuple[str, ...]
    depth: int = 20_000
    depth_ratio: float = 1


EASY = Study("easy: 30 + 30 samples, 3 of 50 parts up and 3 down", 30, [1.5, -1.5] * 3, ("linda", "aldex", "consensus"))
SMALL = Study("small: 6 + 6 samples, 3 of 50 parts up and 3 down", 6, [3, -3] * 3, ("aldex", "consensus"))
ONE_WAY = Study("one way: 30 + 30 samples, 15 of 50 parts up", 30, [2] * 15, ())
HARD = Study("hard: 8 + 8 samples, 15 of 50 parts up, depths 500 and 5,000", 8, [2] * 15, (), 5000, 0.1)
DEPTH = Study("unequal depth: 30 + 30 samples, no change, depths 500 and 5,000", 30, [], (), 5000, 0.1)


def simulate(study, seed, **options):
    truth = np.r_[study.changes, np.zeros(N_PARTS - len(study.changes))]
    group = np.repeat([0, 1], study.per_group)
    rng = np.random.default_rng([study.per_group, seed])
    x = sequenced(rng, truth, group, depth=study.depth, depth_ratio=study.depth_ratio, **options)
    return inline(x, group=np.array(["a", "b"])[group]), {f"p{at}": change for at, change in enumerate(truth)}


def check_mean(values, most, what):
    error = np.std(values) / np.sqrt(len(values))
    assert np.mean(values) <= most + norm.isf(FALSE_ALARM) * error, what


@pytest.mark.parametrize("study", [EASY, SMALL, ONE_WAY, HARD, DEPTH], ids=lambda study: study.name.partition(":")[0])
def test_false_discoveries_and_power(analyse, study):
    """A finding in the wrong direction is false. The consensus holds each method's own numbers."""
    runs = rounds(4, 100)
    false_shares, powers, cautioned = defaultdict(list), defaultdict(list), []
    for seed in range(runs):
        data, truth = simulate(study, seed)
        result = analyse("abundance/consensus", data=data, variable="group", seed=seed)
        signs = np.sign([truth[part] for part in result["parts"]])
        calls = {"consensus": np.array([{"higher": 1, "lower": -1}.get(verdict, 0) for verdict in result["verdict"]])}
        for method in METHODS:
            prefix = method.replace("-", "_")
            calls[method] = np.sign(result[f"{prefix}_log2_fold_change"]) * (result[f"{prefix}_q_value"] <= 0.05)
        for method, called in calls.items():
            right = ((called == signs) & (called != 0)).sum()
            false_shares[method].append((np.count_nonzero(called) - right) / max(np.count_nonzero(called), 1))
            powers[method].append(right / max(len(study.changes), 1))
        cautioned.append(any("Sequencing depth" in warning for warning in result["warnings"]))
    for method, shares in false_shares.items():
        name = f"abundance/{method}"
        report(name, "false discovery rate", study.name, nominal=0.05, measured=np.mean(shares), runs=runs)
        if study.changes:
            report(name, "power", study.name, nominal=None, measured=np.mean(powers[method]), runs=runs)
        if method in study.holds:
            check_mean(shares, 0.05, method)
    assert study is not EASY or min(map(np.mean, powers.values())) > 0.5
    assert np.mean(cautioned) > 0.95 if study.depth_ratio != 1 else np.mean(cautioned) < 0.05


def check_parts(method, design, results, truth):
    """Size and coverage over all parts. Runs, not parts, are the independent units of the checks."""
    name, runs = f"abundance/{method}", len(results)
    changes = np.array(list(truth.values()))
    rejected = [np.mean(result["p_value"][changes == 0] <= 0.05) for result in results]
    report(name, "size of a part's test", design, nominal=0.05, measured=np.mean(rejected), runs=runs)
    check_mean(rejected, LARGEST_SIZE[method], name)
    if method != "aldex":
        missed = [np.mean((result["lower"] > changes) | (result["upper"] < changes)) for result in results]
        report(name, "coverage of a change", design, nominal=0.95, measured=1 - np.mean(missed), runs=runs)
        check_mean(missed, LARGEST_SIZE[method], name)
    if method == "linda":
        # With the true bias in place of the estimated one, the nominal size must hold.
        found = {field: np.array([result[field] for result in results]) for field in LINDA_FIELDS}
        errors = found["log2_fold_change"] + found["bias"][:, None] - (changes - changes.mean())
        rejected = (2 * t.sf(np.abs(errors) / found["standard_error"], found["df"]) <= 0.05).mean(axis=1)
        report(name, "size if the bias were known", design, nominal=0.05, measured=rejected.mean(), runs=runs)
        check_mean(rejected, 0.05, name)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("per_group", [30, 15, 6])
def test_size_without_any_change(analyse, method, per_group):
    study = Study(f"no change: {per_group} + {per_group} samples, 50 parts", per_group, [], ())
    results = []
    for seed in range(rounds(3, 100)):
        data, truth = simulate(study, seed)
        options = {"data": data, "seed": seed} if method == "aldex" else {"data": data | {"zeros": HALF}}
        results.append(analyse(f"abundance/{method}", variable="group", **options))
    name = f"abundance/{method}"
    check_parts(method, study.name, results, truth)
    anything = np.mean([bool(result["significant"]) for result in results])
    report(name, "chance of any finding", study.name, nominal=0.05, measured=anything, runs=len(results))


def test_linda_with_subjects(analyse):
    study = Study("10 + 10 subjects of 3 samples, 3 of 50 parts up and 3 down", 30, [1.5, -1.5] * 3, ())
    subjects = np.arange(60) // 3
    results = []
    for seed in range(rounds(5, 100)):
        data, truth = simulate(study, seed, subjects=subjects)
        data |= {"zeros": HALF, "metadata": {"mouse": subjects.tolist()}}
        results.append(analyse("abundance/linda", data=data, variable="group", subject="mouse"))
    check_parts("linda", study.name, results, truth)


def test_the_remedies_for_unequal_depth_help():
    group = np.repeat([0, 1], 30)
    runs = rounds(20, 200)
    found = defaultdict(list)
    for seed in range(runs):
        x = sequenced(np.random.default_rng(seed), np.zeros(N_PARTS), group, depth=5000, depth_ratio=0.1)
        fits = {
            "prevalence of 0.9": linda(x[:, (x > 0).mean(axis=0) >= 0.9] + 0.5, group[:, None]),
            "log depth as a covariate": linda(x + 0.5, np.column_stack([group, np.log(x.sum(axis=1))])),
        }
        for remedy, fit in fits.items():
            found[remedy].append((adjust(fit.p_value) <= 0.05).any())
    for remedy, anything in found.items():
        design = f"{DEPTH.name}; {remedy}"
        report("abundance/linda", "false discovery rate", design, nominal=0.05, measured=np.mean(anything), runs=runs)
        check_mean(anything, 0.15, remedy)
