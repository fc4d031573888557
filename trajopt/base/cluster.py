"""Reaching a Dask cluster, which is an extra."""

from typing import Any

from trajopt.base.errors import InputError

_CONNECT_S = 10.0  # time allowed to reach the scheduler


def dask_module() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('needs Dask: in the project\'s folder, pip install ".[dask]"', "scheduler") from None
    return distributed


def connect(address: Any) -> Any:
    """A client, which the caller has to close."""
    if not isinstance(address, str) or not address.strip():
        raise InputError("should be an address such as tcp://127.0.0.1:8786, or a Dask client", "scheduler")
    try:
        return dask_module().Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address:.100}: {error}", "scheduler") from None
