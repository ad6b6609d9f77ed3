"""Hamiltonian chains, and the pilot run that shapes their steps."""

import math

import numpy as np

from mortlib.kernels.underreporting.hamiltonian import trajectory
from mortlib.kernels.underreporting.state import Metric, Problem
from mortlib.models.underreporting.metric import evaluate, measure, newton_step, stretch
from mortlib.models.underreporting.rescaling import Rescaling

_ACCEPTANCE = 0.8
_LENGTHS = 0.8, 1.5  # of a trajectory; a quarter turn of a round posterior is 1.57
_LARGE = 5000  # parameters; with fewer, steps are cheap, and trajectories are longer
_MOST_STEPS = 100
_PILOT_STAGES = (40, 60, 120)


class Chain:
    """A chain that tunes its step for `warmup` moves, then keeps one in `thin`."""

    def __init__(
        self,
        rng: np.random.Generator,
        problem: Problem,
        metric: Metric,
        start: np.ndarray,
        warmup: int,
        thin: int = 1,
    ) -> None:
        self.rng, self.problem, self.metric = rng, problem, metric
        self.warmup, self.thin, self.step = warmup, thin, 0.1
        self.state, self.scales = start, Rescaling(problem)
        self.shortfall = evaluate(problem, start)[2]
        # Of each draw: the reported log rates, log completeness, the shared parameters,
        # the chance of acceptance and the number of steps.
        self.draws: list[tuple[np.ndarray, ...]] = []

    def move(self, tuning: int | None = None) -> tuple[float, int]:
        """Make one transition. While the step is tuned, `tuning` counts them."""
        self.state = self.scales.move(self.rng, self.state)
        state, shortfall = self.state.copy(), self.shortfall.copy()
        velocity = stretch(self.metric, self.rng.standard_normal(state.size), False)
        step = self.step * self.rng.uniform(0.7, 1.2)
        length = self.rng.uniform(*_LENGTHS) * min(max(_LARGE / state.size, 1), 2)
        steps = min(math.ceil(length / step), _MOST_STEPS)
        _, gain = trajectory(
            self.problem,
            self.metric,
            state,
            np.empty(state.size),
            velocity,
            shortfall,
            step,
            steps,
        )
        chance = math.exp(min(gain, 0)) if math.isfinite(gain) else 0.0
        if self.rng.random() < chance:
            self.state, self.shortfall = state, shortfall
        if tuning is not None:
            self.step *= math.exp((chance - _ACCEPTANCE) * 2 / (tuning + 5) ** 0.75)
        return chance, steps

    def advance(self, first: int, last: int) -> None:
        """Make transitions `first` to `last - 1`."""
        for number in range(first, last):
            record = self.move(number if number < self.warmup else None)
            if number >= self.warmup and (number - self.warmup + 1) % self.thin == 0:
                shortfall = self.shortfall
                reported = self.state[: shortfall.size].reshape(shortfall.shape)
                parts = (
                    reported,
                    shortfall,
                    self.state[self.problem.shared[0] :],
                    record,
                )
                self.draws.append(tuple(np.array(part, np.float32) for part in parts))


def mode(problem: Problem, state: np.ndarray) -> tuple[np.ndarray, Metric]:
    """Climb to the mode by Newton's method, with the scales at their prior medians."""
    for _ in range(8):
        metric = measure(problem, [state], scales=False)
        for _ in range(12):  # a gradient is far cheaper than a metric
            density, gradient, shortfall = evaluate(problem, state)
            change = newton_step(metric, gradient)
            if gradient @ change < 1:
                return state, metric
            # Far from the mode the curvature misleads, so no log rate may move by over
            # one.
            moved = evaluate(problem, state + change)[2] - shortfall
            largest = max(abs(change[: shortfall.size]).max(), abs(moved).max(), 1)
            for length in 0.5 ** np.arange(20) / largest:
                if evaluate(problem, state + length * change)[0] > density:
                    state = state + length * change
                    break
    return state, metric


def pilot(
    rng: np.random.Generator, problem: Problem, start: np.ndarray
) -> tuple[Metric, list[np.ndarray]]:
    """Return a metric that suits the bulk of the posterior, and some states in it."""
    state, metric = mode(problem, start)
    for length in _PILOT_STAGES:
        chain, states = Chain(rng, problem, metric, state, 0), []
        for number in range(length):
            chain.move(number)
            states.append(chain.state)
        state, states = chain.state, states[length // 3 :]
        metric = measure(problem, states, scales=True)
    return metric, states


def scatter(
    rng: np.random.Generator, metric: Metric, states: list[np.ndarray]
) -> np.ndarray:
    """Return a start that is further from the others than two draws would be."""
    state = states[rng.integers(len(states))]
    push = rng.standard_normal(state.size)
    push[: metric.size] = 0
    return state + stretch(metric, push, False)
