"""How a solution shows in a notebook."""

from typing import Any

from trajopt.results.summary import is_sentences, is_table


class ShownAsTable:
    """A solution of a problem or of a mission: its figures, its tables, its advice and notes, and its validation."""

    def _repr_html_(self: Any) -> str:
        from trajopt.base.html_tables import block, pairs_table, records_table

        figures, tables, sentences = {}, [], []
        for key, value in self.summary.items():
            if is_table(value):
                tables.append(records_table(value))
            elif is_sentences(value):
                sentences += value
            else:
                figures[key] = value
        title = f"{self.problem.name} by {self.method}"
        return block(title, [pairs_table(figures), *tables], [*sentences, *self.notes, str(self.validation)])
