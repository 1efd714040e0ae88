"""The definitions, written as plainly as possible. The kernels are checked against these."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np


@functools.cache
def polynomials(levels):
    """Gram-Schmidt on 1, x, x², ... in fractions: (values, mean square) for each degree."""
    basis = []
    for degree in range(levels):
        values = [Fraction(x) ** degree for x in range(levels)]
        for lower, norm in basis:
            share = sum(a * b for a, b in zip(values, lower, strict=True)) / levels / norm
            values = [a - share * b for a, b in zip(values, lower, strict=True)]
        basis.append((values, sum(a * a for a in values) / levels))
    return basis


@functools.cache
def whole_polynomial(levels, degree):
    values, norm = polynomials(levels)[degree]
    scale = math.lcm(*(value.denominator for value in values))
    return np.array([int(value * scale) for value in values], object), norm * scale**2


def beta(matrix, order, levels=None):
    """β_order as a fraction, term by term."""
    matrix = np.asarray(matrix)
    levels = levels or (matrix.max(axis=0) + 1).tolist()
    total = Fraction(0)
    for term in itertools.combinations_with_replacement(range(matrix.shape[1]), order):
        if all(term.count(column) < levels[column] for column in term):
            product, norms = 1, 1
            for column in set(term):
                values, norm = whole_polynomial(levels[column], term.count(column))
                product, norms = product * values[matrix[:, column]], norms * norm
            total += product.sum() ** 2 / norms
    return total / len(matrix) ** 2


def gwlp(matrix, order):
    total = 0.0
    for subset in itertools.combinations(matrix.T, order):
        agree = [(c.max() + 1) * (c[:, None] == c) - 1.0 for c in subset]
        total += np.prod(agree, axis=0).mean()
    return total


def strength(matrix):
    for size in range(1, matrix.shape[1] + 1):
        for subset in itertools.combinations(range(matrix.shape[1]), size):
            counts = np.unique(matrix[:, subset], axis=0, return_counts=True)[1]
            if np.ptp(counts) or len(counts) != np.prod(matrix[:, subset].max(axis=0) + 1):
                return size - 1
    return matrix.shape[1]


def maximin_of(points):
    i, j = np.triu_indices(len(points), 1)
    squares = ((points[i] - points[j]) ** 2).sum(axis=1)
    if not squares.all():
        return 0.0
    size, least = points.shape[1], squares.min()
    return math.sqrt(least) * np.mean((least / squares) ** size) ** (-0.5 / size)


def projection_maximin(points, size):
    subsets = itertools.combinations(range(points.shape[1]), size)
    return min(maximin_of(points[:, subset]) for subset in subsets)


def columns(q, generators, family, shifts=None):
    """E_b or D_b, from the paper's equations."""
    generators = np.array(generators)
    gamma = (q - 1) // 4 if q % 4 == 1 else (3 * q - 1) // 4
    if shifts is None:
        shifts = (1 - generators.sum(axis=1)) * (gamma if family == "williams" else q // 2)
    basic = np.array(list(itertools.product(range(q), repeat=generators.shape[1])))
    x = np.hstack([basic, (basic @ generators.T + shifts) % q])
    return np.where(2 * x < q, 2 * x, 2 * (q - x) - 1) if family == "williams" else x


def candidates(q, basic):
    """Generators up to sign, in lexicographic order, grouped by direction."""
    groups = {}
    for vector in itertools.product(range(q), repeat=basic):
        lead = next(filter(None, vector), 0)
        if 2 * lead < q and vector.count(0) < basic - 1:
            direction = tuple(c * pow(lead, -1, q) % q for c in vector)
            groups.setdefault(direction, []).append(vector)
    return list(groups.values())


def sequential(q, basic, factors, family):
    chosen, free = [], candidates(q, basic)
    for _ in range(factors - basic):
        options = [vector for group in free for vector in group]
        chosen.append(min(options, key=lambda v: (beta(columns(q, [*chosen, v], family), 4), v)))
        free = [group for group in free if chosen[-1] not in group]
    return chosen


def all_generators(q, basic, factors):
    for groups in itertools.combinations(candidates(q, basic), factors - basic):
        yield from itertools.product(*groups)


def random_generators(random, q, basic, count):
    groups = candidates(q, basic)
    picked = [groups[i] for i in random.permutation(len(groups))[:count]]
    return [
        np.array(group[random.integers(len(group))]) * random.choice([1, -1]) % q
        for group in picked
    ]


def random_design(random, runs, levels):
    """Unbalanced, with every level in use."""
    extra = [random.integers(q, size=runs - q) for q in levels]
    full = [np.concatenate([np.arange(q), rest]) for q, rest in zip(levels, extra, strict=True)]
    return np.column_stack([random.permutation(column) for column in full])


def second_order_matrix(matrix, levels):
    """The intercept, slopes, squares and products, each with mean square 1 over the levels."""
    values = [
        [np.array(p, float)[column] / math.sqrt(norm) for p, norm in polynomials(q)[1:3]]
        for column, q in zip(np.asarray(matrix).T, levels, strict=True)
    ]
    products = [a[0] * b[0] for a, b in itertools.combinations(values, 2)]
    slopes, squares = [v[0] for v in values], [v[1] for v in values if len(v) > 1]
    return np.column_stack([np.ones(len(matrix)), *slopes, *squares, *products])


def mean_variance(matrix, levels):
    """Runs times the variance of a prediction, averaged over the grid of levels."""
    terms = second_order_matrix(matrix, levels)
    grid = second_order_matrix(list(itertools.product(*map(range, levels))), levels)
    return len(terms) * (grid @ np.linalg.inv(terms.T @ terms) * grid).sum(axis=1).mean()


def region_measures(design, levels, allowed, plot_of=None):
    """The mean variance over the allowed points, and the D-efficiency against all of them."""
    pairs = itertools.combinations_with_replacement(range(len(levels)), 2)
    powers = [(), *zip(range(len(levels))), *((i, j) for i, j in pairs if i != j or levels[i] > 2)]
    model, region = (
        np.column_stack([np.prod(np.array(points, float)[:, p], axis=1) for p in powers])
        for points in (design, allowed)
    )
    covariance = np.eye(len(model)) + (0 if plot_of is None else np.equal.outer(plot_of, plot_of))
    information = model.T @ np.linalg.solve(covariance, model) / len(model)
    ratio = np.linalg.solve(information, region.T @ region / len(region))
    return np.trace(ratio), np.linalg.det(ratio) ** (-1 / len(ratio))


def split_plot(matrix, plot_of, between, within):
    """Kenward and Roger's adjusted covariance, and each coefficient's degrees of freedom."""
    parts = [1.0 * np.equal.outer(plot_of, plot_of), np.eye(len(matrix))]
    inverse = np.linalg.inv(between * parts[0] + within * parts[1])
    plain, sides = np.linalg.inv(matrix.T @ inverse @ matrix), inverse @ matrix
    left = inverse - sides @ plain @ sides.T
    weights = np.linalg.inv([[np.trace(left @ g @ left @ h) / 2 for g in parts] for h in parts])
    pairs = itertools.product(enumerate(parts), repeat=2)
    bias = sum(weights[i, j] * sides.T @ g @ left @ h @ sides for (i, g), (j, h) in pairs)
    slopes = np.array([np.diag(plain @ sides.T @ g @ sides @ plain) for g in parts])
    df = 2 * np.diag(plain) ** 2 / (slopes * (weights @ slopes)).sum(axis=0)
    return plain + 2 * plain @ bias @ plain, df
