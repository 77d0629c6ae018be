"""Ending EM runs early that no longer matter: those that have met a better start, and those far behind."""

from dataclasses import dataclass

import numpy as np

from coda_engine.arrays import Array, Indices, Mask

# Two fits have merged once n times their symmetric Kullback-Leibler divergence is below this.
MERGED = 0.05
# A run is far behind if this many steps at its present pace would not bring it within MARGIN of the best. A run can
# linger on a plateau and then rise: at a margin of 5, one resample in 1000 of the labour force data lost its maximum.
PATIENCE = 1000
MARGIN = 50.0


@dataclass(frozen=True)
class Standings:
    """Where each run was last seen: its log-likelihood, its packed moments and their half quadratic forms."""

    values: Array
    moments: Array
    forms: Array


@dataclass(frozen=True)
class Race:
    """Each problem's starts run in a heat. Problems in the same one of `contests` share a `best` value so far."""

    contests: Indices
    best: Array

    @classmethod
    def apart(cls, count: int) -> "Race":
        """A race in which every problem's maximum is wanted, however low."""
        return cls(np.arange(count), np.full(count, -np.inf))

    def among(self, problems: Indices) -> "Race":
        """The race of some of the problems. It shares the best values with this one."""
        return Race(self.contests[problems], self.best)

    def beaten(self, standings: Standings, active: Indices, gains: Array, size: int) -> Mask:
        """Which of the `active` runs, on `size` samples, need not go on."""
        n_starts = len(standings.values) // len(self.contests)
        heats = active // n_starts
        values = standings.values[active]
        contests = self.contests[heats]
        np.maximum.at(self.best, contests, values)
        is_beaten: Mask = values + PATIENCE * gains < self.best[contests] - MARGIN
        leaders = heats * n_starts + standings.values.reshape(-1, n_starts)[heats].argmax(axis=1)
        trailing = np.flatnonzero((leaders != active) & ~is_beaten)
        ahead, behind = leaders[trailing], active[trailing]
        form_gaps = standings.forms.take(behind, axis=0) - standings.forms.take(ahead, axis=0)
        moment_gaps = standings.moments.take(ahead, axis=0) - standings.moments.take(behind, axis=0)
        is_beaten[trailing] = size * np.vecdot(form_gaps, moment_gaps) < MERGED
        return is_beaten
