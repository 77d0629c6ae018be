"""The engine as a library: arrays in, arrays and frozen dataclasses out."""

from pathlib import Path

import numpy as np

from coda_engine import folded, ordination, transforms

x = np.loadtxt(Path(__file__).with_name("eu_budget.csv"), delimiter=",", skiprows=1, usecols=range(1, 11))

print("ilr of the first country:", transforms.ilr(x)[0].round(3))
print("weighted logratio variance:", ordination.lra(x, "mean").eigenvalues.sum().round(5))
print("alpha of three parts:", round(folded.fit(x[:, :3]).model.alpha, 2))
