import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    rows = 120
    return pd.DataFrame(
        {
            "t": rng.uniform(2, 9, rows),
            "x": rng.uniform(1, 5, rows),
            "z": rng.normal(size=rows),
            "f": rng.choice(["a", "b", "c"], rows),
            "h": rng.choice(["u", "v"], rows),
            "n": rng.integers(1, 4, rows),
            "id": rng.integers(1, 13, rows),
        },
        index=np.arange(rows) + 100,
    )
