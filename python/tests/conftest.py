from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def data():
    return Path(__file__).resolve().parents[2] / "data"


@pytest.fixture
def frame():
    generator, rows = np.random.default_rng(1), 400
    x, g = generator.normal(size=rows), generator.choice(["a", "b", "c"], rows)
    life, watch = generator.weibull(1.5, rows) * np.exp(1 + 0.4 * x), generator.uniform(0, 8, rows)
    return pd.DataFrame(
        {
            "x": x,
            "k": generator.integers(1, 6, rows),
            "g": g,
            "y": 1 + 2 * x + (g == "b") + generator.normal(size=rows),
            "count": generator.poisson(np.exp(0.5 + 0.3 * x)),
            "time": np.minimum(life, watch),
            "event": life <= watch,
        }
    )
