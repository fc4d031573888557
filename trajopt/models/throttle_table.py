"""Reading a thruster's throttle table from a CSV file, as a spreadsheet or a person may have saved it."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

from trajopt.base.coercion import as_number, has_comma
from trajopt.base.decoding import read_text
from trajopt.base.errors import InputError
from trajopt.base.units import G0_KM_S2

MAX_ROWS = 200
_MAX_BYTES = 1_000_000
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV$|#+$)")  # and not a spreadsheet's #DIV/0!, #N/A or ####
_EXAMPLE = "power_kW,thrust_mN,isp_s"

# The words that name each column, and its units in kW, mN, s and mg/s. Only the specific impulse needs no unit.
_COLUMNS = {
    "power": ({"power", "p", "pin"}, {"kw": 1.0, "w": 1e-3}),
    "thrust": ({"thrust", "t", "f"}, {"mn": 1.0, "n": 1e3, "un": 1e-3}),
    "isp": ({"isp", "specific impulse"}, {"s": 1.0, "sec": 1.0, "": 1.0}),
    "flow": ({"flow", "mass flow", "flow rate", "mass flow rate", "mdot"}, {"mg s": 1.0, "g s": 1e3, "kg s": 1e6}),
}

Point = tuple[float, float, float]  # the power in kW, the thrust in mN and the specific impulse in s
Columns = dict[str, tuple[int, float]]  # the place of each quantity, and its unit


def read_throttle_table(path: Path) -> tuple[Point, ...]:
    """The rows below a header that names the power, the thrust, and the specific impulse or the flow."""
    lines = read_text(path, _MAX_BYTES, "throttle table").split("\n")
    delimiter, header, columns = _find_header(lines, path)
    points = []
    for number, cells in _rows(lines[header + 1 :], delimiter, header + 2):
        place = f"{path}, line {number}"
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        if any(cells[len(_cells(lines[header], delimiter)) :]):
            raise InputError(f"{place}: has more cells than the header; is there a decimal comma?")
        value = {name: _number(cells[at:], f"{place}: the {name}") * unit for name, (at, unit) in columns.items()}
        points.append((value["power"], value["thrust"], value.get("isp") or value["thrust"] / value["flow"] / G0_KM_S2))
        if fault := impossibility(points[-1]):
            raise InputError(f"{place}: {fault}")
    if not 0 < len(points) <= MAX_ROWS:
        raise InputError(f"{path} should have 1 to {MAX_ROWS} rows below its header, not {len(points)}")
    return tuple(points)


def impossibility(point: Point) -> str | None:
    """What is wrong with a row whose jet takes more power than goes in, as a slip of the units makes it."""
    power_kW, thrust_mN, isp_s = point
    jet_kW = thrust_mN / 1e3 * isp_s * G0_KM_S2 / 2
    if jet_kW <= power_kW:
        return None
    return f"{thrust_mN:g} mN at {isp_s:g} s is a jet of {jet_kW:.3g} kW, from {power_kW:g} kW; check the units"


def _find_header(lines: list[str], path: Path) -> tuple[str, int, Columns]:
    """The delimiter, the index of the header's line, and the columns."""
    for index, line in enumerate(lines[:MAX_ROWS]):
        for delimiter in ",;\t| ":
            columns = _columns(_cells(line, delimiter), f"{path}, line {index + 1}")
            if {"power", "thrust"} <= columns.keys() and columns.keys() & {"isp", "flow"}:
                if "isp" in columns:
                    columns.pop("flow", None)
                return delimiter, index, columns
    raise InputError(f"{path} has no header that names the power, the thrust and the Isp with units, as {_EXAMPLE}")


def _columns(cells: list[str], place: str) -> Columns:
    found: Columns = {}
    for at, cell in enumerate(cells):
        words = " ".join(re.findall(r"[a-z]+", cell.lower().replace("µ", "u").replace("μ", "u"))).removeprefix("input ")
        for name, (names, units) in _COLUMNS.items():
            for size in (size for unit, size in units.items() for stem in names if words == f"{stem} {unit}".strip()):
                if name in found:
                    raise InputError(f"{place}: has two columns of {name}; remove one")
                found[name] = at, size
    return found


def _cells(line: str, delimiter: str) -> list[str]:
    return next((cells for _, cells in _rows([line], delimiter, 1)), [])


def _rows(lines: list[str], delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its line."""
    reader = csv.reader([line.strip(" ") + "\n" for line in lines], delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield first + reader.line_num - 1, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"line {first + reader.line_num - 1} is not CSV: {error}") from None


def _number(cells: list[str], what: str) -> float:
    """The first cell. A comma is a decimal one, unless it could separate thousands."""
    text = cells[0].removeprefix("'") if cells else ""
    if has_comma(text) and "." not in text and not re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        text = text.replace(",", ".")
    elif has_comma(text):
        raise InputError(f"{what}, {text!r:.40}, has a comma that may separate thousands; write numbers as 1234.5")
    if (number := as_number(text)) is None or not 0 < number < math.inf:
        raise InputError(f"{what} should be a positive number, not {text!r:.40}")
    return float(number)
