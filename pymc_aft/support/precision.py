"""The refusal of single precision."""

import pytensor


def require_double_precision() -> None:
    if pytensor.config.floatX != "float64":
        raise ValueError(
            f"PyTensor's floatX is {pytensor.config.floatX!r}, and pymc_aft needs 'float64': "
            "the probability of a narrow interval or a far tail is lost in single precision. Set "
            "pytensor.config.floatX = 'float64' before you build the model, or take floatX out of "
            "PYTENSOR_FLAGS and .pytensorrc."
        )
