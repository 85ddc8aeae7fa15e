"""Log densities, up to a constant, of the priors on a positive scalar that kernels can evaluate."""

import math

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.streams import Stream, accepts, normal, uniform
from pymc_aft.support.arrays import Floats

# A prior is an array: one of these codes and up to three numbers.
#   POWER (a, b, c): x^a exp(-b x^c), the gamma, inverse gamma, half-normal and their relatives
#   HALF_T (nu, scale), LOG_NORMAL (mu, sigma), UNIFORM (lower, upper), FIXED (value)
POWER, HALF_T, LOG_NORMAL, UNIFORM, FIXED = range(5)
# A random walk's best step is 2.4 posterior sds, and that of log sd is 1 / sqrt(2 count). One step in ten
# has length 1 instead, for a start far away. Steps are so cheap that a draw makes several.
_STEP, _SHORT_SHARE, _STEPS = 1.7, 0.9, 12


@kernel
def log_density_of_log(prior: Floats, log_x: float) -> float:
    """The log density of log(x), which includes the Jacobian x."""
    code, first, second = prior[0], prior[1], prior[2]
    if code == POWER:
        return (first + 1.0) * log_x - second * math.exp(prior[3] * log_x)
    if code == HALF_T:
        return log_x - 0.5 * (first + 1.0) * math.log1p(math.exp(2.0 * log_x) / (first * second * second))
    if code == LOG_NORMAL:
        return -0.5 * ((log_x - first) / second) ** 2
    if code == UNIFORM:
        return log_x if first < math.exp(log_x) < second else -math.inf
    return 0.0


@kernel
def draw_sd(prior: Floats, sd: float, count: float, squares: float, stream: Stream) -> float:
    """Random-walk Metropolis on the log sd of `count` zero-mean normals, given their sum of squares."""
    if prior[0] == FIXED:
        return sd
    log_sd = math.log(sd)
    for _ in range(_STEPS):
        direction = normal(stream)
        length = _STEP / math.sqrt(count + 1.0) if uniform(stream) < _SHORT_SHARE else 1.0
        trial = log_sd + direction * length
        log_ratio = log_density_of_log(prior, trial) - log_density_of_log(prior, log_sd)
        precision_change = math.exp(-2.0 * trial) - math.exp(-2.0 * log_sd)
        log_ratio -= count * (trial - log_sd) + 0.5 * squares * precision_change
        if accepts(stream, log_ratio):
            log_sd = trial
    return math.exp(log_sd)
