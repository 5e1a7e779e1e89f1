"""The moment equations [9] and [10] of Dorsman et al., written out in full and solved densely.

It shares no code with the solvers. With `number=Fraction` it has no rounding error.
"""

import numpy as np


def eliminate(matrix, known):
    if matrix.dtype != object:
        return np.linalg.solve(matrix, known)
    rows = np.column_stack([matrix, known])
    for k in range(len(rows)):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        for i in np.flatnonzero(rows[:, k]):
            if i != k:
                rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, -1]


def states(model):
    """The queue of each state of the server, and the matrix of its moves."""
    size, routing = len(model.queues), model.routing
    if routing is None or routing.table:
        order = list(routing.table if routing else range(size))
        return order, np.roll(np.eye(len(order)), 1, axis=1).tolist()
    return list(range(size)), routing.matrix or [routing.probabilities] * size


def offspring(queue, index, rates, number):
    """h and H, from the table of disciplines in van der Mei and Levy."""
    rate, p = rates[index], number(queue.discipline.r)
    b, b2 = number(queue.service.mean), number(queue.service.second_moment)
    load = rate * b
    if queue.discipline.kind.endswith("gated"):
        f, t, t2, ll, tl = p * (1 - load), p * b, p * b2, p * rate**2 * b2, p * rate * b2
    elif queue.discipline.kind == "fractional-exhaustive":
        d = 1 - p * load
        f, t, t2 = p * (1 - load) / d, p * b / d, p * b2 / d**3
        ll, tl = t2 * rate**2 * (1 - p) ** 2, t2 * rate * (1 - p)
    else:
        f, t, t2, ll, tl = p, p * b / (1 - load), p * b2 / (1 - load) ** 3, 0, 0
    h, second = rates * t, np.outer(rates, rates) * t2
    second[index] = second[:, index] = rates * tl
    h[index], second[index, index] = 1 - f, ll
    return h, second


def solve_densely(model, number=float):
    """Mean waits, and the means and covariances of all queues at a poll of each."""
    array = np.vectorize(number, otypes=[float if number is float else object])
    order, moves = states(model)
    size, count = len(model.queues), len(order)
    moves = array(moves)
    moves = moves / moves.sum(axis=1, keepdims=True)
    rates = array([queue.arrival_rate for queue in model.queues])
    laws = [[model.switchover(i, j) for j in order] for i in order]
    s = moves * array([[law.mean for law in row] for row in laws])
    s2 = moves * array([[law.second_moment for law in row] for row in laws])
    q = eliminate(array(np.eye(count)) - moves.T + 1, array(np.ones(count)))

    visits, noises = [], []
    for i in order:
        visits.append(array(np.eye(size)))
        visits[-1][:, i], noise = offspring(model.queues[i], i, rates, number)
        noises.append(noise)

    def solve(maps, sources):
        blocks = np.block([[moves[i, j] * maps[i] for i in range(count)] for j in range(count)])
        return eliminate(array(np.eye(len(blocks))) - blocks, np.ravel(sources))

    u = solve(visits, np.outer(q @ s, rates)).reshape(count, size)
    g = [visits[m] @ u[m] for m in range(count)]
    sources = [
        sum(
            moves[m, j] * u[m, i] * noises[m]
            + s[m, j] * (np.outer(g[m], rates) + np.outer(rates, g[m]))
            + q[m] * s2[m, j] * np.outer(rates, rates)
            for m, i in enumerate(order)
        )
        for j in range(count)
    ]
    second = solve([np.kron(a, a) for a in visits], sources).reshape(count, size, size)

    waits, means, covariances = [], [], []
    for i, queue in enumerate(model.queues):
        own = [m for m in range(count) if order[m] == i]
        left = sum(visits[m] @ second[m] @ visits[m].T + u[m, i] * noises[m] for m in own)
        removed = (second[own].sum(axis=0) - left)[i, i] / sum(u[m, i] - g[m][i] for m in own)
        load, b2 = rates[i] * number(queue.service.mean), number(queue.service.second_moment)
        waits.append(rates[i] * b2 / (2 * (1 - load)) + removed / (2 * rates[i]))
        mean = u[own].sum(axis=0) / q[own].sum()
        means.append(mean)
        covariances.append(
            second[own].sum(axis=0) / q[own].sum() + np.diag(mean) - np.outer(mean, mean)
        )
    return tuple(np.array(values, dtype=float) for values in (waits, means, covariances))
