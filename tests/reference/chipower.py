"""The chiPower paper's transform, principal components and Procrustes analysis."""

from itertools import combinations

import numpy as np

from tests.reference.logratios import close, clr


def chipower(x, power):
    y = close(close(x) ** power)
    z = (np.sqrt(x.shape[1]) * y / np.sqrt(y.mean(axis=0)) - 1) / power
    return z + z.mean(axis=0)


def principal_coordinates(z):
    """Of the samples and of the parts."""
    u, values, vt = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    return u * values, vt.T * values


def procrustes(first, second):
    """Centre, normalize, rotate and scale; the correlation follows from what is left."""
    width = max(first.shape[1], second.shape[1])
    a, b = (np.pad(f - f.mean(axis=0), ((0, 0), (0, width - f.shape[1]))) for f in (first, second))
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    u, values, vt = np.linalg.svd(a.T @ b)
    return np.sqrt(1 - ((a - values.sum() * b @ vt.T @ u.T) ** 2).sum())


def power_curve(x, positive, powers):
    target = principal_coordinates(clr(positive))[0]
    return np.array([procrustes(target, principal_coordinates(chipower(x, power))[0]) for power in powers])


def coherence(x, transform, subcompositions):
    whole = transform(x)
    full, found = principal_coordinates(whole)[1], []
    for parts in subcompositions:
        sub = x[:, parts]
        used = sub.any(axis=1)
        target = full[parts] if used.all() else principal_coordinates(transform(x[used]))[1][parts]
        found.append(procrustes(target, principal_coordinates(transform(sub[used]))[1]))
    return np.array(found)


def stress(x, transform):
    whole, misfit, scale = transform(x), 0, 0
    for j, k in combinations(range(x.shape[1]), 2):
        pair = transform(x[:, [j, k]])
        full, alone = (whole[:, j] - whole[:, k]).std(), (pair[:, 0] - pair[:, 1]).std()
        misfit, scale = misfit + (full - alone) ** 2, scale + full**2
    return np.sqrt(misfit / scale)
