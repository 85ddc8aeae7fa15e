"""The check that every coefficient can be told from the others."""

import numpy as np

from pymc_aft.support.messages import describe_values

_TOLERANCE = 1e-7
_CHUNK = 20_000


def refuse_collinear(matrix: np.ndarray, names: tuple[str, ...], *, intercept: bool) -> None:
    """Raise, naming the columns, if one is a linear combination of the intercept and those before it.

    Columns are centred and scaled first, so that a large offset or a small unit is not mistaken for it.
    """
    rows, width = matrix.shape
    if width == 0:
        return
    if rows < width + intercept:
        raise ValueError(
            f"The formula has {width + intercept} coefficients but the data have only {rows} row(s), so its "
            f"columns ({describe_values(names)}) are collinear. Remove terms, or add data."
        )
    highest, lowest = matrix.max(axis=0), matrix.min(axis=0)
    size = np.maximum(highest, -lowest)
    spread = highest - lowest if intercept else size
    if (flat := spread <= 1e-13 * size).any():
        fault = "constant, and so collinear with the Intercept" if intercept else "zero in every row"
        raise ValueError(
            f"The column {describe_values(np.array(names)[flat])} is {fault}. Remove it from the formula; "
            "in an interaction, this means that a combination of levels has no rows."
        )
    centre = matrix.mean(axis=0) if intercept else np.zeros(width)
    triangle = np.empty((0, width))
    for start in range(0, rows, _CHUNK):
        chunk = (matrix[start : start + _CHUNK] - centre) / spread
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
    dependent = np.abs(np.diag(triangle)) < _TOLERANCE * np.linalg.norm(triangle, axis=0)
    if not dependent.any():
        return
    last = int(dependent.argmax())
    weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
    partners = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-5]
    shift = centre / spread
    if abs(shift[last] - shift[:last] @ weights) > 1e-5:
        partners.insert(0, "Intercept")
    raise ValueError(
        f"The columns are collinear: {names[last]!r} is a linear combination of "
        f"{describe_values(partners, limit=10)}. Remove one of them from the formula."
    )
