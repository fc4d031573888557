"""Making a pandas `DataFrame`. pandas is optional, so it is imported only here, and only when one is asked for."""

from collections.abc import Sequence
from typing import Any


def dataframe(data: Any, columns: Sequence[str] | None = None) -> Any:
    """A frame of a dictionary of columns, or of a list of rows under `columns`."""
    try:
        import pandas
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("to_dataframe() needs pandas: pip install pandas", name="pandas") from error
    return pandas.DataFrame(data, columns=columns)
