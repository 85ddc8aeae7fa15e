"""The standard normal law: tails, quantiles and intervals, accurate at any distance."""

import math

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.elementary import exp, log, log1mexp, polynomial

PEAK = 1 / math.sqrt(2 * math.pi)
LOG_PEAK = math.log(PEAK)

# Below this standardised width a difference of tails loses more digits than the trapezoid rule.
NARROW = 1e-5
# Probabilities below this may have lost terms to underflow, and are recomputed in log space.
TINY = 1e-280

# Chebyshev fit of (x + 5) exp(x^2 / 2) Q(x) in (x - 5) / (x + 5), within 5e-16 for all x >= 0.
_tail_series = polynomial([
    5.392193894427243e-10, 4.947341550436662e-09, -5.202550085841273e-09, -5.711798758657964e-08,
    3.6240390454032355e-08, 4.1962370913061397e-07, -3.316032785223704e-07, -2.757305928710042e-06,
    3.978326330675078e-06, 1.6674640440135288e-05, -4.9761973878177124e-05, -5.9373446044526214e-05,
    0.0005448988931916396, -0.0007978698884905829, -0.002993376749741245, 0.020795066861071305,
    -0.06911863870764226, 0.1650203661664692, -0.3135331566712685, 0.4953056159700742,
    -0.665382502890057, 0.7691930497500625,
])  # fmt: skip


@inlined
def scaled_tail(x: float) -> float:
    """exp(x^2 / 2) Q(x) for x >= 0, where Q is the upper tail."""
    inverse = 1.0 / (x + 5.0)
    return _tail_series(1.0 - 10.0 * inverse) * inverse


@inlined
def tail_and_density(x: float) -> tuple[float, float]:
    """Q(|x|) and the density at x. Both are zero beyond 37.6."""
    bell = exp(-0.5 * x * x)
    return bell * scaled_tail(abs(x)), bell * PEAK


@inlined
def upper_quantile(log_tail: float) -> float:
    """The x with log Q(x) = log_tail <= log(1/2): Hastings' approximation and one Halley step."""
    root = math.sqrt(-2.0 * log_tail)
    x = root - (2.515517 + root * (0.802853 + root * 0.010328)) / (
        1.0 + root * (1.432788 + root * (0.189269 + root * 0.001308))
    )
    scaled = scaled_tail(x)
    newton = (log(scaled) - 0.5 * x * x - log_tail) * scaled / PEAK
    return x + newton / (1.0 + 0.5 * newton * (PEAK / scaled - x))


@inlined
def quantile(probability: float) -> float:
    """The standard normal quantile of a probability strictly between 0 and 1."""
    x = upper_quantile(log(min(probability, 1.0 - probability)))
    return -x if probability < 0.5 else x


@inlined
def interval(lower: float, upper: float, inverse_sd: float) -> tuple[float, float, float]:
    """The probability of (lower, upper] under a zero-mean normal, or the density if they are equal.

    Also returns its derivatives by the mean and by the log of the standard deviation.
    """
    a, b = lower * inverse_sd, upper * inverse_sd
    width = (upper - lower) * inverse_sd
    tail_a, density_a = tail_and_density(a)
    tail_b, density_b = tail_and_density(b)
    one_side = abs(tail_a - tail_b)
    wide = 1.0 - tail_a - tail_b if (a < 0.0) & (b > 0.0) else one_side
    narrow = 0.5 * (density_a + density_b) * (width if width > 0.0 else inverse_sd)
    moment_a = a * density_a if density_a > 0.0 else 0.0
    moment_b = b * density_b if density_b > 0.0 else 0.0
    middle = 0.5 * (a + b)
    is_narrow = width < NARROW
    return (
        narrow if is_narrow else wide,
        (narrow * middle if is_narrow else density_a - density_b) * inverse_sd,
        narrow * (middle * middle - 1.0) if is_narrow else moment_a - moment_b,
    )


@kernel
def log_interval(a: float, b: float, width: float) -> tuple[float, float, float]:
    """log P(a < Z <= b) for a < b, with its derivatives by the mean and by b.

    `width` is b - a, passed apart because standardising the bounds first would round it.
    """
    middle = 0.5 * (a + b)
    if width * max(1.0, 0.1 * abs(middle)) < NARROW:
        curvature = width * width * (middle * middle - 1.0) / 24.0
        value = LOG_PEAK - 0.5 * middle * middle + math.log(width) + curvature
        return value, middle, 1.0 / width - 0.5 * middle
    if a < 0.0 < b:
        tail_a, density_a = tail_and_density(a)
        tail_b, density_b = tail_and_density(b)
        outside = tail_a + tail_b
        return math.log1p(-outside), (density_a - density_b) / (1.0 - outside), density_b / (1.0 - outside)
    near, far = (a, b) if a >= 0.0 else (-b, -a)
    scaled = scaled_tail(near)
    log_bell_ratio = -width * abs(middle)
    log_inside = log1mexp(log_bell_ratio + math.log(scaled_tail(far) / scaled))
    at_near = PEAK / scaled * math.exp(-log_inside)
    value = math.log(scaled) - 0.5 * near * near + log_inside
    slope = -at_near * math.expm1(log_bell_ratio)
    if a >= 0.0:
        return value, slope, at_near * math.exp(log_bell_ratio)
    return value, -slope, at_near


@inlined
def truncated(a: float, b: float, uniform: float) -> tuple[float, float]:
    """Invert a uniform into the standard normal on (a, b], and return the tail mass it used.

    The draw stands only if that mass exceeds TINY; `far_truncated` serves the rest.
    """
    tail_a, _ = tail_and_density(a)
    tail_b, _ = tail_and_density(b)
    inside = 1.0 - tail_a - tail_b if (a < 0.0) & (b > 0.0) else abs(tail_a - tail_b)
    below = tail_a + uniform * inside if a < 0.0 else 1.0
    above = tail_b + (1.0 - uniform) * inside if b > 0.0 else 1.0
    mass = min(below, above)
    x = upper_quantile(log(mass))
    x = min(max(-x if below < above else x, a), b)
    is_narrow = b - a < NARROW
    return (a + uniform * (b - a) if is_narrow else x), (1.0 if is_narrow else mass)


@kernel
def far_truncated(a: float, b: float, uniform: float) -> float:
    """The same inversion in log space, for an interval wholly in one tail."""
    near, far = (a, b) if a >= 0.0 else (-b, -a)
    scaled = scaled_tail(near)
    log_ratio = -0.5 * (far - near) * (far + near) + math.log(scaled_tail(far) / scaled)
    drop = math.log1p((uniform if a >= 0.0 else 1.0 - uniform) * math.expm1(log_ratio))
    excess = 0.0
    for _ in range(8):
        here = scaled_tail(near + excess)
        excess += (math.log(here / scaled) - excess * (near + 0.5 * excess) - drop) * here / PEAK
    x = min(near + excess, far)
    return x if a >= 0.0 else -x
