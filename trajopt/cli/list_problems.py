"""`trajopt list`."""

from trajopt.base.errors import InputError
from trajopt.cli.arguments import Load, load_classes
from trajopt.cli.display import table


def list_problems(load: Load = None) -> None:
    """Show the problems and their methods, the default first."""
    from trajopt.io.registry import problem_class, problem_names, purpose

    load_classes(load)
    rows = [("problem", "methods", "wanted")]
    for name in problem_names():
        try:
            cls = problem_class(name)
        except InputError as error:  # one broken package must not hide the rest
            rows.append((name, "-", error.reason))
        else:
            rows.append((name, ", ".join(cls.methods), purpose(cls)))
    print(table(rows))
