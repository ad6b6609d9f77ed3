"""Random numbers that are the same in whichever block a population is simulated."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

OWN, SECOND, SHARED = range(3)  # a population has two streams, and a group one


def _normals(generators: Sequence[np.random.Generator], count: int) -> np.ndarray:
    """Draw a row from each generator by Box and Muller's method, in single precision.

    A large forecast needs billions, and this vectorises where NumPy's method does not.
    The radius has 32 random bits, so the tails reach 6.7 standard deviations.
    """
    values = np.empty((len(generators), 2, -(-count // 2)), np.float32)
    for row, rng in zip(values, generators, strict=True):
        bits = np.asarray(rng.bit_generator.random_raw(row.shape[1]))
        row[:] = bits.view(np.uint32).reshape(2, -1)
    radius, angle = values.swapaxes(0, 1)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= 2 * math.pi * 2.0**-32
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return values.reshape(len(values), -1)[:, :count]


class Streams:
    """A stand-in for a generator, with one stream for each position on an axis."""

    def __init__(self, generators: Sequence[np.random.Generator], axis: int) -> None:
        self._generators, self._axis = generators, axis

    def standard_normal(self, size: tuple[int, ...], dtype: Any = float) -> np.ndarray:
        """Draw as :meth:`numpy.random.Generator.standard_normal` does."""
        rest = np.delete(size, self._axis)
        rows = _normals(self._generators, math.prod(rest)).reshape(-1, *rest)
        return np.moveaxis(rows, 0, self._axis).astype(dtype, order="C")

    def chisquare(self, df: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        """Draw with one number of degrees of freedom for each stream."""
        rest = np.delete(size, self._axis)
        pairs = zip(self._generators, df, strict=True)
        return np.stack([rng.chisquare(own, rest) for rng, own in pairs], self._axis)


Random = np.random.Generator | Streams


class Block(NamedTuple):
    """The rising numbers of the populations to simulate, and their random source.

    A forecast that is simulated whole takes everything from one generator. A large one
    has a seed, from which each population and each group gets a stream of its own.
    """

    numbers: np.ndarray
    source: np.random.Generator | int

    def stream(self, number: int, kind: int = OWN) -> np.random.Generator:
        """Start the stream of one population, or one group."""
        if isinstance(self.source, np.random.Generator):
            return self.source
        key = np.random.SeedSequence(self.source, spawn_key=(kind, int(number)))
        return np.random.Generator(np.random.SFC64(key))  # NumPy's fastest

    def own(self, axis: int = -1, kind: int = OWN) -> Random:
        """Start the populations' streams, for arrays that have them on `axis`."""
        return self._streams(self.numbers, kind, axis)

    def shared(
        self, group_of: np.ndarray, axis: int = -1
    ) -> tuple[Random, np.ndarray, np.ndarray]:
        """Start the streams of the groups met here, given every population's group.

        Also return those groups, and the position among them of each population's.
        """
        groups, position = np.unique(group_of[self.numbers], return_inverse=True)
        return self._streams(groups, SHARED, axis), groups, position

    def _streams(self, numbers: np.ndarray, kind: int, axis: int) -> Random:
        if isinstance(self.source, np.random.Generator):
            return self.source
        return Streams([self.stream(number, kind) for number in numbers], axis)
