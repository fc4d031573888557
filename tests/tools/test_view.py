"""The view's page in headless Chromium: it draws, turns and answers the pointer, offline, and text stays text."""

import numpy as np
import pytest
from browser import HEIGHT, WIDTH, chromium
from drawn import HIGH, LOW
from matplotlib.colors import to_rgb
from outside import need

import trajopt
from trajopt import Orbit
from trajopt.problems import Hohmann

pytestmark = pytest.mark.slow

NAME = '</script><script>ran=1</script><a href="a.html">&lt;</a> $x$'
COAST, FINAL_ORBIT = "#0072b2", "#009e73"


class Marked(Hohmann):
    name = NAME


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    need("plotly")
    folder = tmp_path_factory.mktemp("view")
    with chromium(folder / "profile") as tab:
        problem = Marked(initial=Orbit(radius_km=LOW), target=Orbit(radius_km=HIGH), epoch="2027-03-01T06:00")
        trajopt.solve(problem).plot(folder / "view.html")
        tab.open(folder / "view.html")
        tab.evaluate("window.drawn.then(() => true)")
        tab.mouse("mouseMoved", 1, HEIGHT / 2)
        yield tab


def places(pixels, colour):
    """The column and the row of each pixel of about that colour, leaving out the legend on the left."""
    rows, columns = np.nonzero(np.abs(pixels - to_rgb(colour)).max(axis=2) < 0.12)
    return np.column_stack([columns, rows])[columns > 0.15 * WIDTH]


def test_the_page_draws_the_transfer_and_a_drag_turns_it(page):
    before = page.pixels()
    assert np.ptp(places(before, FINAL_ORBIT)[:, 0]) > WIDTH / 3
    assert len(places(before, COAST)) > 300
    held = {"button": "left", "buttons": 1}
    page.mouse("mouseMoved", 700, 650)
    page.mouse("mousePressed", 700, 650, clickCount=1, **held)
    for x in (640, 540, 440):
        page.mouse("mouseMoved", x, 650, **held)
    page.mouse("mouseReleased", 440, 650, clickCount=1, button="left")
    after = page.pixels()
    assert np.linalg.norm(places(after, COAST).mean(axis=0) - places(before, COAST).mean(axis=0)) > 50
    # The final orbit is a circle about the axis of the turn, so it stays where it was. A shift would have moved it.
    spans = [np.percentile(places(pixels, FINAL_ORBIT)[:, 0], [0, 100]) for pixels in (before, after)]
    assert spans[1] == pytest.approx(spans[0], abs=15)


def test_the_pointer_on_the_path_shows_the_date_and_the_altitude(page):
    for _ in range(20):  # the camera glides on after a drag, and the label follows the pointer by some frames
        coast = places(page.pixels(), COAST)
        x, y = coast[len(coast) // 2].tolist()
        for nudge in (1, 0):
            page.mouse("mouseMoved", x + nudge, y)
        if lines := page.evaluate("[...document.querySelectorAll('.hovertext .line')].map(line => line.textContent)"):
            break
    assert [line.split()[0] for line in lines] == ["coast", "1", "time", "altitude"]
    assert lines[1].startswith("1 Mar 2027")


def test_a_users_name_stays_text(page):
    assert page.evaluate("document.title") == f"{NAME} by ipopt"
    assert page.evaluate("document.querySelector('.gtitle').textContent").startswith(f"{NAME} by ipopt")
    assert page.evaluate("[typeof ran, document.querySelectorAll('a[*|href]').length]") == ["undefined", 0]


def test_the_page_asks_for_nothing_and_has_no_error(page):
    asked = [event["request"]["url"] for event in page.reported("Network.requestWillBeSent")]
    assert [url.rpartition("/")[2] for url in asked if not url.startswith(("data:", "blob:"))] == ["view.html"]
    assert page.reported("Runtime.exceptionThrown") == []
    # A request that the page's own policy stopped would be logged as an error.
    assert [event["entry"] for event in page.reported("Log.entryAdded") if event["entry"]["level"] == "error"] == []
