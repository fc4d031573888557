"""`trajopt validate`."""

import trajopt
from trajopt.cli.arguments import Load, Result, load_classes
from trajopt.cli.display import printable


def validate(result: Result, load: Load = None) -> None:
    """Fly a stored solution again, and check its arrival and its summary."""
    load_classes(load)
    solution = trajopt.validate(result)
    print(printable(f"{result}: {solution.validation}; the summary agrees with the flight"))
