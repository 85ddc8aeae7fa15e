"""Value and gradient of the mixture likelihood: our Op beside the same thing in stock PyTensor."""

import timeit

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_aft.distributions.ops import MixtureLogLikelihood

ROWS, K = 10_000, 5


def stock(lower, upper, location, weights, means, variances):
    """Tail-safe too: the difference is taken in log space, in the nearer tail."""
    a, b = ((bound[:, None] - location[:, None] - means) / pt.sqrt(variances) for bound in (lower, upper))
    near, far = (pm.logcdf(pm.Normal.dist(), pt.switch(a + b > 0, -x, y)) for x, y in ((a, b), (b, a)))
    return pt.logsumexp(pt.log(weights) + near + pt.log1mexp(far - near), axis=1)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    lower = rng.normal(0, 2, ROWS)
    bounds, inputs = (lower, lower + rng.uniform(0.1, 1, ROWS)), [pt.dvector() for _ in range(4)]
    at = [rng.normal(size=ROWS), rng.dirichlet(np.ones(K)), rng.normal(size=K), rng.uniform(0.3, 2, K)]
    for mode in ("CVM" if "CVM" in pytensor.compile.mode.predefined_modes else "FAST_RUN", "NUMBA"):
        totals = [build(*bounds, *inputs).sum() for build in (MixtureLogLikelihood(), stock)]
        functions = [
            pytensor.function(inputs, [total, *pt.grad(total, inputs)], mode=mode) for total in totals
        ]
        for ours, theirs in zip(*(function(*at) for function in functions), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
        ours, theirs = (min(timeit.repeat(lambda f=f: f(*at), number=10, repeat=10)) * 100 for f in functions)
        print(f"{mode}: ours {ours:.2f} ms, stock {theirs:.2f} ms, ratio {theirs / ours:.1f}")
