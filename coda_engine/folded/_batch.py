"""The EM iterations of a batch of problems, each of which is one α under one row of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from coda_engine.arrays import Array, Indices, Mask
from coda_engine.folded._packed import invert
from coda_engine.folded._race import Race, Standings

if TYPE_CHECKING:
    from coda_engine.folded.em import Branches

NO_SHARES = np.empty(0)
# So many runs × samples go from logits to moments at a time, which keeps them in the processor's cache.
_SLAB_CELLS = 1 << 15
# But a matrix product is slow with fewer runs than this for each part.
_SLAB_RUNS_PER_PART = 3
# A race looks at its runs after every so many iterations, because a look costs as much as one.
_LAP = 3
# Gains that shrink more slowly than this may be crossing a plateau, so a loose tolerance does not end them.
_BRISK = 0.8
_STRICT_TOLERANCE = 1e-8
# Once a lap, a step is stretched by at most this factor. Up to 9, the lap's plain steps damp any overshoot.
_MAX_STRETCH = 8.0
# A stretched step spans at most this much log-likelihood, about one standard error, and so keeps to EM's own path.
_MAX_STRIDE = 0.5
# Beyond these logits a probability is 1 or 0 to all digits. Clipping avoids the slow paths of exp at both ends.
_LOGITS = -50.0, 300.0


@dataclass(frozen=True)
class Outcomes:
    """Problems × starts: where each run ended. `odds` are those of each sample against having been folded."""

    log_likelihood: Array
    odds: NDArray[np.floating]
    moments: Array
    n_iter: Indices
    converged: Mask


def stretches(owners: Indices) -> list[tuple[int, slice]]:
    """Each owner, and the stretch that it holds."""
    edges = [0, *(np.flatnonzero(owners[1:] != owners[:-1]) + 1).tolist(), len(owners)]
    return [(int(owners[start]), slice(start, stop)) for start, stop in pairwise(edges) if stop]


class Batch:
    """Problem i has the design `owners[i]`, which ascend, and the weights in `rows[i]`.

    It has one run from each of `shares`, a probability of folding for all samples alike, and one from `warm[i]`.
    In a `race`, beaten runs end early and do not count as converged. Its exponentials and logarithms are in single
    precision, which moves a log-likelihood by about 10⁻⁶.
    """

    def __init__(
        self,
        designs: Sequence["Branches"],
        owners: Indices,
        weights: Array,
        rows: Indices,
        shares: Array,
        warm: Array | None,
        race: Race | None = None,
    ) -> None:
        self.weights = weights
        self.short_weights = weights.astype(np.float32 if race else np.float64, copy=False)
        self.race = race
        self.size = weights.shape[1]
        self.order = len(designs[0].inside)
        self.n_starts = len(shares) + (warm is not None)
        n_runs = np.bincount(owners, minlength=len(designs)) * self.n_starts
        self.designs = [design._for_runs(count) for design, count in zip(designs, n_runs.tolist(), strict=True)]
        begun = [
            self._begin(self.designs[owner], weights[rows[stretch]], shares, None if warm is None else warm[stretch])
            for owner, stretch in stretches(owners)
        ]
        base, constant, moments = (np.concatenate(arrays) for arrays in zip(*begun, strict=True))
        # From here on there is one row for each run that is still going.
        self.active = np.arange(len(moments))
        self.owners = owners.repeat(self.n_starts)
        self.rows = rows.repeat(self.n_starts)
        self.base = base.repeat(self.n_starts, axis=0)
        self.constant = constant.repeat(self.n_starts)
        self.moments = moments
        self.forms = np.zeros(moments.shape)
        self.log_det = np.full(len(moments), np.inf)
        self.gains = np.full(len(moments), np.inf)
        self.odds = np.empty((len(moments), self.size), dtype=self.short_weights.dtype)
        height = min(max(_SLAB_CELLS // self.size, _SLAB_RUNS_PER_PART * self.order), len(moments))
        self.scratch = np.empty((height, self.size))
        self.slabs = self._slabs()

    def _begin(
        self, design: "Branches", weights: Array, shares: Array, warm: Array | None
    ) -> tuple[Array, Array, Array]:
        """For the problems of one design: the unfolded moments, the constant of the likelihood, each run's moments."""
        base = design.inside_moments(weights) / self.size
        constant = weights @ design.log_jacobian - self.size / 2 * ((self.order - 1) * np.log(2 * np.pi) - 1)
        changes = np.zeros((len(weights), self.n_starts, base.shape[1]))
        if shares.any():
            all_folded = np.empty(base.shape)
            design.moment_changes(weights, all_folded)
            changes[:, : len(shares)] = shares[:, None] * all_folded[:, None]
        if warm is not None and warm.any():
            design.moment_changes(weights * warm, changes[:, -1])
        return base, constant, (base[:, None] + changes / self.size).reshape(-1, base.shape[1])

    def _slabs(self) -> list[tuple[slice, list[tuple[int, slice]]]]:
        """The runs in pieces that fit the scratch space, each with its stretches of one design."""
        count, height = len(self.active), len(self.scratch)
        slabs = (slice(start, min(start + height, count)) for start in range(0, count, height))
        return [(slab, stretches(self.owners[slab])) for slab in slabs]

    def _keep(self, kept: Indices) -> None:
        for name in ("active", "owners", "rows", "base", "constant", "moments", "forms", "log_det", "gains"):
            setattr(self, name, getattr(self, name).take(kept, axis=0))
        self.slabs = self._slabs()

    def _maximize(self) -> None:
        """The M-step, and its gain: a lower bound on the rise in log-likelihood that needs no logarithm per sample."""
        misfit = np.vecdot(self.forms, self.moments) + (self.log_det - self.order) / 2
        self.forms, self.log_det = invert(self.moments, self.order)
        self.gains = self.size * (misfit - self.log_det / 2)

    def _expect(self, excess: Array | None) -> None:
        """The E-step, which renews the moments. It fills `excess` with what the outer branch adds to the likelihood."""
        changes = np.empty(self.base.shape)
        for slab, by_design in self.slabs:
            work = self.scratch[: slab.stop - slab.start]
            forms, odds, slab_changes = self.forms[slab], self.odds[slab], changes[slab]
            for owner, stretch in by_design:
                self.designs[owner].inside_logits(forms[stretch], work[stretch])
            odds[:] = work
            # In single precision the odds may overflow, which rightly gives a probability of 0.
            np.exp(odds.clip(*_LOGITS, out=odds), out=odds)
            if excess is not None:
                # log(1 + exp(−l)) is log(1 + exp(−|l|)) − min(l, 0), and only the second term needs all digits.
                np.minimum(work, 0, out=work)
                work -= np.log(1 + np.minimum(odds, 1 / odds))
                excess[slab] = -np.vecdot(self.weights.take(self.rows[slab], axis=0), work)
            weights = self.short_weights.take(self.rows[slab], axis=0)
            work[:] = np.divide(weights, odds + 1, out=weights)
            for owner, stretch in by_design:
                self.designs[owner].moment_changes(work[stretch], slab_changes[stretch])
        changes *= 1 / self.size
        changes += self.base
        self.moments = changes

    def _expect_and_score(self) -> Array:
        """The E-step, and the log-likelihoods of the models that it starts from."""
        excess = np.empty(len(self.active))
        self._expect(excess)
        inner = self.constant - self.size * (self.log_det / 2 + np.vecdot(self.forms, self.base))
        return np.where(np.isnan(self.log_det), -np.inf, inner + excess)

    def _extrapolate(self, origin: Array, earlier_gains: Array) -> None:
        """Stretch the step from `origin` to where steps that shrink at the present rate would end (Aitken)."""
        rate = np.sqrt(self.gains / earlier_gains)
        to_the_limit = 1 / np.maximum(1 - rate, 1 / _MAX_STRETCH)
        stretch = np.minimum(to_the_limit, np.sqrt(_MAX_STRIDE / self.gains))
        self.moments += (np.fmax(stretch, 1) - 1)[:, None] * (self.moments - origin)

    @np.errstate(all="ignore")
    def run(self, tolerance: float, max_iter: int) -> Outcomes:
        """A run leaves the batch once its M-step gains less than `tolerance`."""
        count = len(self.active)
        standings = Standings(np.empty(count), np.empty(self.base.shape), np.empty(self.base.shape))
        odds = np.empty_like(self.odds)
        n_iter = np.empty(count, dtype=np.intp)
        converged = np.empty(count, dtype=bool)
        strict = min(tolerance, _STRICT_TOLERANCE) if self.race else tolerance
        for iteration in range(1, max_iter + 1):
            earlier_gains = self.gains
            self._maximize()
            settled = self.gains < np.where(self.gains < _BRISK * earlier_gains, tolerance, strict)
            done = settled | np.isnan(self.gains) | (iteration == max_iter)
            if self.race:
                # A lone start often has nothing to fold, and is then at its maximum at once.
                is_due = iteration % _LAP == _LAP - 1 or done.all() or iteration == self.n_starts == 1
            else:
                is_due = done.any()
            if not is_due:
                self._expect(None)
                continue
            moments = standings.moments[self.active] = self.moments
            standings.forms[self.active] = self.forms
            standings.values[self.active] = self._expect_and_score()
            if self.race:
                settled |= np.isfinite(self.log_det) & (self.moments == moments).all(axis=1)
                done |= settled | self.race.beaten(standings, self.active, self.gains, self.size)
            if tolerance > strict:
                self._extrapolate(moments, earlier_gains)
            leaving = np.flatnonzero(done)
            if not len(leaving):
                continue
            ended = self.active[leaving]
            odds[ended] = self.odds[leaving]
            n_iter[ended] = iteration
            converged[ended] = settled[leaving]
            if len(leaving) == len(done):
                break
            self._keep(np.flatnonzero(~done))
        standings.moments[~np.isfinite(standings.values)] = np.nan
        by_run: list[NDArray[Any]] = [standings.values, odds, standings.moments, n_iter, converged]
        return Outcomes(*(array.reshape(-1, self.n_starts, *array.shape[1:]) for array in by_run))
