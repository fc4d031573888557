"""Reading the state in a CCSDS Orbit Parameter Message, as keyword text or as XML."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from trajopt.astro.timescales import Dates
from trajopt.base.maths import Array
from trajopt.mission.ccsds import STATE, Metadata, only, parse_component, parse_number, parse_time, read_entries


class Opm(NamedTuple):
    """The state as it is stated, and when the manoeuvres begin and end, as rows of seconds from its epoch."""

    metadata: Metadata
    epoch: Dates
    state: Array
    manoeuvres_s: Array


def read_opm(path: Path) -> Opm:
    """Read an OPM file. A fault raises `InputError` with its keyword and, in the keyword form, its line."""
    entries = read_entries(path, "OPM")
    metadata = Metadata.of(entries, str(path))
    state = np.array([parse_component(only(entries, keyword, str(path))) for keyword in STATE])
    epoch, manoeuvres = parse_time(only(entries, "EPOCH", str(path)), metadata.time_system), []
    for entry in entries:
        if entry.keyword == "MAN_EPOCH_IGNITION":
            manoeuvres.append(np.full(2, parse_time(entry, metadata.time_system).since(epoch)))
        elif entry.keyword == "MAN_DURATION" and manoeuvres:
            manoeuvres[-1][1] = manoeuvres[-1][0] + max(parse_number(entry), 0.0)
    return Opm(metadata, epoch, state, np.reshape(manoeuvres, (-1, 2)))
