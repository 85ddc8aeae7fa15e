"""Random numbers inside kernels.

Handing a NumPy Generator to a kernel costs as much as several moves of a small model, so a
Generator only seeds a stream: the four words of xoshiro256++ (Blackman and Vigna).
"""

import math

import numpy as np
from numpy.typing import NDArray

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.normal import quantile
from pymc_aft.support.arrays import Floats

Stream = NDArray[np.uint64]


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@inlined
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@inlined
def uniform(stream: Stream) -> float:
    """A uniform strictly between 0 and 1."""
    first, second, third, fourth = stream[0], stream[1], stream[2], stream[3]
    word = _rotate(first + fourth, 23) + first
    third ^= first
    fourth ^= second
    stream[0] = first ^ fourth
    stream[1] = second ^ third
    stream[2] = third ^ (second << np.uint64(17))
    stream[3] = _rotate(fourth, 45)
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def fill_uniform(stream: Stream, out: Floats) -> None:
    for i in range(out.size):
        out[i] = uniform(stream)


@kernel
def fill_normal(stream: Stream, out: Floats) -> None:
    fill_uniform(stream, out)
    for i in range(out.size):
        out[i] = quantile(out[i])


@kernel
def normal(stream: Stream) -> float:
    return quantile(uniform(stream))


@kernel
def gamma(stream: Stream, shape: float) -> float:
    """A Gamma(shape, 1) variate, by Marsaglia and Tsang's rejection method."""
    boost = 1.0
    if shape < 1.0:
        boost = uniform(stream) ** (1.0 / shape)
        shape += 1.0
    mode = shape - 1.0 / 3.0
    while True:
        x = normal(stream)
        cube = (1.0 + x / math.sqrt(9.0 * mode)) ** 3
        bound = 0.5 * x * x + mode * (1.0 - cube + math.log(cube)) if cube > 0.0 else -math.inf
        if math.log(uniform(stream)) < bound or not math.isfinite(mode):
            return boost * mode * cube


@kernel
def below(stream: Stream, count: int) -> int:
    """A uniform integer from 0 to count - 1."""
    return int(uniform(stream) * count)


def chance(log_ratio: float) -> float:
    """The probability of `accepts`."""
    return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))


@kernel
def accepts(stream: Stream, log_ratio: float) -> bool:
    """The Metropolis-Hastings decision. A ratio that is not a number is refused."""
    return math.log(uniform(stream)) < log_ratio
