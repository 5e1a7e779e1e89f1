"""Many paths of Algorithm 5.1 at once, written from the paper and sharing no code with csmanet."""

import numpy as np


def simulated(scenario, rounds, paths, seed=0):
    """The mean and standard deviation of each name's p in each of `rounds`."""
    rng = np.random.default_rng(seed)
    mean, sd = np.full((2, len(rounds), len(scenario.names)), np.nan)
    state = {}
    for phase in scenario.phases():
        for event in phase.opening_events:
            if not event.set:
                state.pop(event.name, None)
        nodes = [node for node in phase.nodes if node.algorithm.kind == "adaptive"]
        fixed = [node for node in phase.nodes if node.algorithm.kind == "fixed"]
        for node in nodes:
            state.setdefault(
                node.name, np.array([[node.theta0 or node.gamma], [0]]).repeat(paths, 1)
            )
        theta, count = np.stack([state[node.name] for node in nodes], axis=1)
        gamma, M, alpha, step, clock, miss = np.array(
            [
                (
                    node.gamma,
                    node.algorithm.M,
                    node.algorithm.alpha,
                    0 if node.algorithm.step == "decaying" else node.algorithm.step,
                    1 + node.clock_skew,
                    node.miss_probability,
                )
                for node in nodes
            ]
        ).T[:, :, None]
        theta = theta.clip(alpha, 1 / gamma)
        for number in range(phase.first_round, phase.last_round + 1):
            p = gamma * theta
            if number in rounds:
                values = [*p, *(np.full(paths, node.p) for node in fixed)]
                for node, own in zip(nodes + fixed, values, strict=True):
                    at = rounds.index(number), scenario.names.index(node.name)
                    mean[at], sd[at] = own.mean(), own.std()
            gap = rng.standard_exponential(paths) / (p.sum(0) + sum(node.p for node in fixed))
            if slots := scenario.medium.slots:
                slot = scenario.medium.backoff_rate * slots.slot
                gap = slot * (gap // slot + 0.5)
            heard = rng.random(theta.shape) >= miss if miss.any() else 1
            count += heard
            epsilon = step
            if not step.all():
                epsilon = np.where(step, step, 1 / (count + np.log(count.clip(1)) + 10 * M))
            theta = (theta + heard * epsilon * (M * (clock * gap - 1) - theta)).clip(
                alpha, 1 / gamma
            )
        state |= {node.name: np.array([theta[i], count[i]]) for i, node in enumerate(nodes)}
    return mean, sd
