"""A solution's path as a Plotly figure that can be turned, and as one HTML page that needs no other file."""

import html
from collections.abc import Iterator
from importlib.resources import files
from os import PathLike
from string import Template
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.linalg import norm
from plotly.offline import get_plotlyjs

from trajopt.astro.timescales import epoch_dates
from trajopt.base.errors import InputError
from trajopt.base.files import atomic_write, check_writable
from trajopt.base.maths import Array
from trajopt.plots.captions import place_captions
from trajopt.plots.narrative import headline, title_of
from trajopt.plots.plot_data import PlotData
from trajopt.plots.quantities import quantity
from trajopt.plots.scene import MARK_COLOURS, Line, Mark, Scene, unit_sphere
from trajopt.plots.style import GREY, INK
from trajopt.plots.transfer_scene import transfer_scene
from trajopt.plots.wording import body_name, on_one_line, text_in_words
from trajopt.results.result import Result

_REVOLUTIONS_DRAWN = 40  # about 10,000 points, which turn smoothly with no graphics card
_SYMBOLS = {"departure": "circle", "arrival": "square", "encounter": "diamond", "event": "diamond", "burn": "diamond"}
_BOX, _EYE = 2.0, 2.15  # the diagonal of the box and the distance of the camera, in Plotly's units of the scene
_CAPTION_PIXELS, _BOX_PIXELS = 12, 560  # the latter is about the width of the box in a window of ordinary size


def view_figure(solution: Any) -> Any:
    scene = _scene_of(solution)
    traces = [*_body(scene), *(_line(scene, line) for line in scene.lines), *_marks(scene)]
    subtitle = "; ".join(filter(None, [headline(solution), scene.note]))
    title = f"{_plain(title_of(solution))}<br><sup>{_plain(subtitle)}<br>{_plain(solution.validation)}</sup>"
    layout = {
        "template": "none",
        "title": {"text": title, "x": 0.01, "xanchor": "left", "y": 1, "yanchor": "top", "pad": {"t": 24}},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
        "legend": {"x": 0.01, "y": 0.01, "bgcolor": "rgba(255,255,255,0.7)", "tracegroupgap": 0},
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "align": "left"},
        "showlegend": True,
        "scene": _space(scene),
    }
    return go.Figure(traces, layout)


def write_view(solution: Any, path: str | PathLike[str]) -> Any:
    """Fill the template view.html with Plotly's script and the figure, and return the figure."""
    check_writable(path)
    figure = view_figure(solution)
    page = Template(files(__package__).joinpath("view.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(title_of(solution)),
        plotly=get_plotlyjs(),
        figure=figure.to_json().replace("<", r"\u003c"),  # so that no text can end the element that holds it
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return figure


def _scene_of(solution: Any) -> Scene:
    if isinstance(solution, Result):
        return transfer_scene(PlotData.of(solution), _REVOLUTIONS_DRAWN)
    from trajopt.plots.mission_scene import mission_scene

    if (scene := mission_scene(solution)) is None:
        raise InputError("this mission has no path to view, as no phase has a vector r_km or r; plot it as a picture")
    return scene


def _plain(text: object) -> str:
    """Escape a user's text, in which Plotly would act on tags, and a notebook on mathematics."""
    return html.escape(on_one_line(text), quote=False).replace("$", "&#36;")


def _coordinates(scene: Scene, points: Array) -> dict[str, Array]:
    return dict(zip("xyz", np.moveaxis(points / scene.length.size, -1, 0), strict=True))


def _body(scene: Scene) -> Iterator[Any]:
    if scene.rows is None:
        return
    ball = np.moveaxis(unit_sphere(49, 25), 0, -1)
    body = scene.rows.body
    # Unlike a picture's, this one can be zoomed into, so the body may not be drawn so large that it swallows the path.
    radius = max(min(scene.body_radius(), 0.15 * norm(scene.rows.r_km, axis=1).min()), body.radius_km)
    yield go.Surface(
        **_coordinates(scene, radius * ball),
        name=_plain(body_name(body.name)) + (" (enlarged)" if radius > body.radius_km else ""),
        colorscale=[[0, scene.body_colour], [1, scene.body_colour]],
        lighting={"ambient": 0.75, "diffuse": 0.4, "specular": 0.05},
        contours={axis: {"highlight": False} for axis in "xyz"},
        showscale=False,
        showlegend=True,
        hoverinfo="skip",
    )


def _line(scene: Scene, line: Line) -> Any:
    name = _plain(line.name)
    if line.t is None:
        style = {"line": {"color": line.colour, "width": 2.5}, "hoverinfo": "skip"}
    else:
        texts = [f"{name}<br>{text}" for text in _readings(scene, line.t, line.points)]
        style = {"line": {"color": line.colour, "width": 5 * line.weight}, "hoverinfo": "text", "hovertext": texts}
    return go.Scatter3d(**_coordinates(scene, line.points), mode="lines", name=name, **style)


def _marks(scene: Scene) -> Iterator[Any]:
    """A trace for each kind of mark, and a short line along each burn."""
    for kind, symbol in _SYMBOLS.items():
        if not (marks := [mark for mark in scene.marks if mark.kind == kind]):
            continue
        points = np.array([mark.point for mark in marks])
        readings = _readings(scene, np.array([mark.t for mark in marks]), points)
        look = {"symbol": symbol, "size": 3.5 if kind == "burn" else 5, "color": MARK_COLOURS[kind]}
        yield go.Scatter3d(
            **_coordinates(scene, points),
            mode="markers",
            name=kind,
            legendgroup=kind,
            marker=look | {"line": {"color": INK, "width": 2}},
            hoverinfo="text",
            hovertext=[f"{_heading(mark)}<br>{text}" for mark, text in zip(marks, readings, strict=True)],
        )
    if burns := [(mark.point, mark.direction) for mark in scene.marks if mark.direction is not None]:
        places, directions = np.swapaxes(burns, 0, 1)
        ends = np.stack([places, places + 0.06 * scene.size * directions, np.nan * places], axis=1).reshape(-1, 3)
        style = {"legendgroup": "burn", "showlegend": False, "hoverinfo": "skip", "line": {"color": INK, "width": 4}}
        yield go.Scatter3d(**_coordinates(scene, ends), mode="lines", name="direction of the burn", **style)


def _heading(mark: Mark) -> str:
    title = f"<b>{_plain(mark.title)}</b>"
    return f"{title}<br>Δv {quantity(mark.delta_v_km_s, 'km/s')}" if mark.delta_v_km_s else title


def _readings(scene: Scene, t: Array, points: Array) -> list[str]:
    """What the pointer shows at each point: the date, the time and the altitude, as far as they are known."""
    t, rows = np.nan_to_num(t), scene.rows
    if rows is None:
        return [f"t = {time:.6g}" for time in t.tolist()]
    _, name, heights = rows.height(points)
    pairs = zip(t.tolist(), heights.tolist(), strict=True)
    texts = [f"time {quantity(time, 's')}<br>{name} {quantity(height, 'km')}" for time, height in pairs]
    if rows.epoch is None:
        return texts
    # The millisecond keeps the rounding of a time scale from showing the minute before.
    dates = epoch_dates(rows.epoch, rows.body.name).after(t + 1e-3).to("UTC").iso(3)
    return [f"{text_in_words(date[:16])}<br>{text}" for date, text in zip(dates, texts, strict=True)]


def _space(scene: Scene) -> dict[str, Any]:
    """The axes, all to one scale; the camera; and the captions."""
    middles, half = scene.box()
    half, eye, length = half + 0.03 * scene.size, scene.eye(), scene.length
    space: dict[str, Any] = {
        "aspectmode": "manual",
        "aspectratio": dict(zip("xyz", _BOX * half / norm(half), strict=True)),
        "camera": {"eye": dict(zip("xyz", _EYE * eye, strict=True)), "center": {"x": 0, "y": 0, "z": -0.12}},
        "annotations": list(_captions(scene, eye)),
    }
    for name, low, high in zip("xyz", (middles - half) / length.size, (middles + half) / length.size, strict=True):
        space[f"{name}axis"] = {
            "title": {"text": f"{name} ({length.unit})" if length.unit else name},
            "range": [low, high],
            "gridcolor": "#d5d9de",
            "zeroline": False,
            "showspikes": False,
            "color": GREY,
        }
    return space


def _captions(scene: Scene, eye: Array) -> Iterator[dict[str, Any]]:
    """They are placed for the first position of the camera, and keep their offsets as it turns."""
    marks, azimuth = scene.marks, np.arctan2(eye[1], eye[0])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    screen = np.column_stack([right, np.cross(eye, right)]) * _BOX_PIXELS / _CAPTION_PIXELS / (scene.size or 1.0)
    places = np.array([mark.point for mark in marks]) @ screen
    offsets = _CAPTION_PIXELS * place_captions([mark.caption for mark in marks], places, scene.points @ screen)
    for mark, (across, up) in zip(marks, offsets, strict=True):
        if not mark.caption:
            continue
        yield _coordinates(scene, mark.point) | {
            "text": "<br>".join(map(_plain, mark.caption.split("\n"))),
            "ax": across,
            "ay": -up,
            "font": {"size": _CAPTION_PIXELS},
            "bgcolor": "rgba(255,255,255,0.8)",
            "arrowhead": 0,
            "arrowwidth": 1,
            "arrowcolor": GREY,
        }
