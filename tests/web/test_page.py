import math
import shutil
from contextlib import contextmanager
from itertools import combinations

import pytest

from p4replica.api import plan
from tests.web.browser import start_browser
from tests.web.staged import POLICY, StagedController

CELLS = "[...e.cells].map((cell) => cell.textContent)"
BOX = "e.getBoundingClientRect().toJSON()"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("Chromium is not on PATH")
    with start_browser(program, tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def page(browser):
    browser.complaints.clear()
    yield browser
    browser.open("about:blank")
    assert not browser.complaints


@contextmanager
def showing(page, controller, width=1280):
    with controller.serving() as port:
        page.open(f"http://127.0.0.1:{port}/", width)
        page.wait_for("#map .switch")
        yield port


def notice(page):
    return "".join(page.texts("#notice:not([hidden])"))


def test_a_keyed_state_shows_its_fill_and_is_marked_past_its_size(page, controller):
    with showing(page, controller):
        assert page.texts("#replicas p") == []
        controller.overrides = {"fill": {"count": 0}}
        page.wait_for("#replicas p:not(.warning)", "Filled to 0% of its size.")
        controller.overrides = {"fill": {"count": 12.345}}
        page.wait_for("#replicas p.warning", "Over-full, at 1,235% of its size.")


def test_tied_states_name_each_other(page, examples):
    with showing(page, StagedController(plan(examples / "policies/ban-list.yaml"))):
        assert page.texts("#replicas p") == ["Tied to tries.", "Tied to banned."]


def test_hosts_show_their_addresses_and_their_first_prefixes(page, controller):
    behind = [f"172.{number}.0.0/16" for number in range(16, 21)]
    web = {"name": "<b>web", "switch": "s1", "ip": "192.168.1.10/24", "behind": []}
    controller.overrides = {"hosts": [web, {"name": "campus", "switch": "s2", "ip": "10.0.0.2/8", "behind": behind}]}
    with showing(page, controller):
        assert page.each("#hosts tbody tr", CELLS)[0] == ["<b>web at s1", "192.168.1.10/24", ""]
        assert page.texts("#hosts td div") == [*behind[:3], "and 2 more"]


def test_load_and_readings(page, controller):
    with showing(page, controller):
        page.wait_for("#map .data")
        assert page.each("#load tbody tr", CELLS) == [
            ["Data", "3", "5"],
            ["Sync", "1", "1.75"],
            ["Total", "4", "6.75"],
            ["Busiest link", "1.5", "3.5"],
        ]
        assert page.each("#links tbody tr", CELLS)[:2] == [["s2 → s3", "2", "1.5"], ["s1 → s2", "3", "0"]]
        assert page.each("#replicas tr", CELLS) == [["count", "Reading"], ["s2", "1,600"], ["s3", "1,598"]]
        assert page.texts("#map .tag text") == ["s2", "1,600", "s3", "1,598"]
        assert page.texts("#map .load") == ["3", "2 + 1.5", "0 + 0.3"]
        assert page.texts("#map .link:has(.sync) title") == ["s2 → s3: data 2, sync 1.5", "s3 → s2: data 0, sync 0.25"]
        wide, narrow = page.each("#map .data", "Number(e.getAttribute('stroke-width'))")
        assert wide / narrow == pytest.approx(3 / 2)
        assert page.each("#map .data", "getComputedStyle(e).strokeDasharray") == ["none"] * 2
        assert "none" not in page.each("#map .sync", "getComputedStyle(e).strokeDasharray")
        assert notice(page) == ""


def test_a_policy_is_shown_as_text_with_its_counts_and_alarms(page, controller):
    with showing(page, controller):
        assert page.texts("#policy-panel:not([hidden])") == []
        alarm = {"time": 1e9, "state": "policy", "switch": "s2", "source": "<b>h1", "destination": "h3", "line": 3}
        controller.overrides = {"policy": POLICY, "alarms": [alarm]}
        page.wait_for("#policy-panel:not([hidden]) tbody tr")
        assert page.each("#policy tbody tr", CELLS) == [
            [f"  1  {POLICY['text'][0]}", "1,200 / 1,200"],
            ["  2  ", ""],
            ["  3  alarm()", "300"],
        ]
        assert page.texts("#policy img") == []
        assert all(words in page.texts("#policy")[0] for words in ("1,500", "4 more"))
        assert all(words in page.texts("#alarms")[0] for words in ("ine 3", "<b>h1", "h3"))


def test_it_follows_failures_and_plan_changes(page, controller):
    with showing(page, controller):
        assert page.texts("#map .down, #alarm-panel:not([hidden])") == []
        controller.down = {"s3", ("s1", "s2")}
        controller.readings = {"count": {"s2": 1700}}
        controller.overrides = {
            "pending": "waiting for s3",
            "events": [{"time": 1, "level": "info", "text": "first"}, {"time": 2, "level": "warning", "text": "next"}],
            "alarms": [{"time": 3, "state": "count", "switch": "s2", "destination": "h4"}],
            "totals": {"plan_changes": 2, "alarms": 1234},
        }
        page.wait_for("#events", "first")
        assert page.texts("#events span") == ["warning: next", "first"]
        assert page.texts("#alarm-panel:not([hidden]) span") == ["(1,234 in all)", "count at s2: destination h4"]
        assert page.texts("#map .switch:has(.cross) title") == ["s3: down\ncount: –"]
        assert len(page.texts("#map .link .cross")) == 6
        assert page.texts("#summary .down") == ["3 of 4 switches up", "0 of 3 links up"]
        assert page.each("#replicas tbody tr", CELLS) == [["s2", "1,700"], ["s3", "no answer"]]
        assert "waiting for s3" in notice(page)

        controller.down, controller.readings = set(), {"count": {"s4": 1800}}
        controller.plan = plan(controller.plan.scenario, place={"count": ["s4"]})
        controller.overrides = {"version": 4}
        page.wait_for("#summary", "plan 4")
        assert page.texts("#map .replica title") == ["s4\ncount: 1,800"]
        assert (page.texts("#map .down, #map .cross"), notice(page)) == ([], "")


def test_it_says_when_the_controller_stands_by_goes_and_returns(page, controller):
    controller.stand_by()
    with showing(page, controller) as port:
        assert "standing by" in notice(page)
        assert page.texts("#map .down, #map .replica") == []
    page.wait_for(".stale #notice:not([hidden])", "has gone")
    assert len(page.texts("#map .switch")) == 4
    controller.overrides = None
    with controller.serving(port):
        page.wait_for(".stale #notice:not([hidden])", "cannot report")
        controller.overrides = {}
        page.wait_for("#map .replica")
        assert (page.texts(".stale"), notice(page)) == ([], "")


def test_names_stay_text_and_states_have_their_own_shapes(page):
    switches, states = ["<b>a</b>", "Zürich &amp; 'Co'", "__proto__"], ['<i>"x"</i>', "é &lt;"]
    scenario = {"topology": {"links": [switches[:2], switches[1:]]}, "states": {state: {} for state in states}}
    controller = StagedController(plan(scenario, place=dict.fromkeys(states, switches[:1])))
    controller.overrides = {
        "pending": switches[0],
        "events": [{"time": 1, "level": "info", "text": switches[0]}],
        "alarms": [{"time": 1, "state": states[0], "switch": switches[0], "destination": switches[1]}],
    }
    with showing(page, controller):
        assert page.texts("b, i") == []
        assert page.texts("#map .name") == switches[1:]
        assert page.texts("#map .tag text") == [switches[0], *(f"{state} 0" for state in states)]
        assert page.texts("#replicas thead th:first-child") == states
        assert page.texts("#events span") == switches[:1]
        assert page.texts("#alarms span") == [f"{states[0]} at {switches[0]}: destination {switches[1]}"]
        assert f"{switches[0]} → {switches[1]}" in page.texts("#links th")
        assert len(set(page.each("#map .replica .mark", "e.getAttribute('d')"))) == 2


def assert_legible(page, switches):
    (frame,) = page.each("#frame", BOX)
    circles, labels = page.each("#map .switch circle", BOX), page.each("#map .tag rect, #map .name", BOX)
    assert len(circles) == switches
    assert len(labels) >= 0.8 * switches
    for a, b in combinations(circles, 2):
        centres = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in (a, b)]
        assert math.dist(*centres) > (a["width"] + b["width"]) / 2
    for box in circles + labels:
        assert frame["left"] - 2 <= box["left"] < box["right"] <= frame["right"] + 2
        assert frame["top"] - 2 <= box["top"] < box["bottom"] <= frame["bottom"] + 2
    assert page.each("html, #frame", "e.scrollWidth <= e.clientWidth") == [True, True]


@pytest.mark.parametrize("name", ["manhattan4", "manhattan8", "wattsstrogatz16", "Geant2012.gml"])
def test_wide_and_narrow_windows(page, name, request):
    source = request.getfixturevalue("shared") / "networks" / name if "." in name else name
    controller = StagedController(plan(source, solver="pmr", max_replicas=2))
    with showing(page, controller):
        assert_legible(page, len(controller.network.switches))
        page.resize(400, 800)
        page.wait_for("#map[width^='3']")
        assert_legible(page, len(controller.network.switches))


def test_zoom_enlarges_the_map_within_its_frame(page, controller):
    with showing(page, controller, width=400):
        page.each("#zoom", "{ e.value = 3; e.dispatchEvent(new Event('input')); }")
        assert page.each("html, #frame", "e.scrollWidth > 2 * e.clientWidth") == [False, True]
        assert page.each("#frame", "e.scrollLeft > 0") == [True]


def test_a_sync_tree_is_drawn(page):
    controller = StagedController(plan("manhattan3", scheme="tree", place={"count": ["s1", "s3", "s5", "s9"]}))
    with showing(page, controller):
        page.wait_for("#map .tree")
        assert page.each("#map .tree", "e.getAttribute('d').split('M').length - 1") == [3]
        assert "sync tree of count" in page.evaluate("document.body.innerText")
