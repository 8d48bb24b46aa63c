"""The status page in headless Chromium."""

import re
import subprocess
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from pipeline.answering.report import PartitionView
from pipeline.core.messages import Partition
from tests.deploy.serving import TOKEN, Serving
from tests.harness.product import COMMAND, environment
from tests.harness.tables import rows
from tests.harness.waiting import PATIENCE_SECONDS

MARKUP = ['<img src="x" onerror="window.ran=1">', "</script><script>window.ran=1</script>", "<b>&amp;</b>"]
EVERY_TYPE = [
    {"name": "users", "type": "distinct", "field": "user"},
    {"name": "skew", "type": "f2", "field": "user", "window": {"size": "1h", "slide": "1h"}},
    {"name": "cubes", "type": "moment", "field": "user", "k": 3},
    {"name": "top", "type": "heavy_hitters", "field": "user"},
    {"name": "by_user", "type": "distinct", "field": "n", "group_by": ["user"]},
    {"name": "leader", "type": "majority", "field": "user"},
    {"name": "examples", "type": "sample", "field": "user"},
    {"name": "gaps", "type": "missing", "field": "n"},
    {"name": "events", "type": "count"},
    {"name": "wide", "type": "spread", "field": "n", "per": "user", "top": 2},
    {"name": "sizes", "type": "quantiles", "field": "n", "quantiles": [0.5, 0.9]},
    {"name": "back", "type": "distinct", "field": "user", "window": "1h", "returning": True},
]
LOOPBACK_ONLY = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-quic",
]
expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=LOOPBACK_ONLY)


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE_SECONDS * 1000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        yield page
    assert faults == []


def card(page, name):
    return page.locator(f'[data-sketch="{name}"]')


def test_every_type_is_shown_and_items_stay_text(page, tmp_path):
    users = [MARKUP[0]] * 8 + [MARKUP[1]] * 4 + [MARKUP[2]] * 2
    messages = [
        {"user": user, "n": n + (n >= 5), "ts": "2020-01-01T00:30:00Z"} for n, user in enumerate(users)
    ]
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with Serving(tmp_path, EVERY_TYPE) as serving:
        serving.publish(messages)
        page.goto(serving.url)
        expect(page.locator("#verdict")).to_have_text("Complete")

        expect(card(page, "users").locator(".headline > *")).to_have_text(["3", "exact"])
        expect(card(page, "skew").locator("header .muted")).to_have_text(
            ["F2 of user · current 1h", "F2 of user · previous 1h"]
        )
        expect(card(page, "skew").first.locator(".headline > *")).to_have_text(
            ["as uneven as", "2.3", "equally busy keys"]
        )
        expect(card(page, "cubes").locator(".value")).to_have_text(str(8**3 + 4**3 + 2**3))
        expect(card(page, "top").locator(".ranked .item")).to_have_text(MARKUP)
        widths = card(page, "top").locator(".certain").evaluate_all("all => all.map(one => one.style.width)")
        assert widths == ["100%", "50%", "25%"]
        expect(card(page, "by_user").locator("h3 .item")).to_have_text(MARKUP)
        expect(card(page, "by_user").locator(".value")).to_have_text(["8", "4", "2"])
        expect(card(page, "leader")).to_contain_text("57.1%")
        expect(card(page, "examples")).to_contain_text(MARKUP[1])
        expect(card(page, "gaps").locator(".headline > *")).to_have_text(["1", "missing"])
        expect(card(page, "gaps")).to_contain_text("missing item 5")
        expect(card(page, "events").locator(".headline > *")).to_have_text(["14", "items"])
        expect(card(page, "wide").locator(".ranked .item")).to_have_text(MARKUP[:2])
        expect(card(page, "wide").locator(".ranked .number")).to_have_text(["8", "exact", "4", "exact"])
        expect(card(page, "sizes").locator(".headline > *")).to_have_text(["13", "quantile 0.9 · exact"])
        expect(card(page, "sizes").locator(".figures span")).to_have_text(["quantile 0.5", "7", "exact"])
        expect(card(page, "back").locator(".figures .number")).to_have_text(["0", "3"])
        assert page.locator("main img, main script, main b").count() == 0
        assert page.evaluate("window.ran") is None
        assert not re.search("NaN|undefined|null|false", page.inner_html("main"))
    assert set(asked) == {serving.url + "/", serving.url + "/api/v1/estimates"}


def test_many_groups_long_items_and_weights_on_a_phone(page, tmp_path):
    sketches = [
        {"name": "users", "type": "distinct", "field": "user", "group_by": "site", "max_groups": 20},
        {"name": "traffic", "type": "heavy_hitters", "field": "site", "weight": "bytes"},
        {"name": "steady", "type": "distinct", "field": "n"},
    ]
    # The sites with more messages have fewer users.
    pairs = [(site, n % (site + 1)) for site in range(30) for n in range(400 - 10 * site)]
    messages = [
        {"site": f"{site}.{'long' * 30}", "user": user, "bytes": 100, "n": n}
        for n, (site, user) in enumerate(pairs)
    ]
    page.set_viewport_size({"width": 360, "height": 700})
    with Serving(tmp_path, sketches) as serving:
        serving.publish(messages)
        page.goto(serving.url)
        expect(card(page, "users").locator(".value")).to_have_text([str(n) for n in range(20, 10, -1)])
        card(page, "users").get_by_role("button", name="Show all 21").click()
        expect(card(page, "users").locator("h3 .item").last).to_have_text("__overflow__")
        expect(card(page, "traffic").locator(".headline > *")).to_have_text(["765,000", "sum of bytes"])
        expect(card(page, "traffic")).not_to_contain_text("items")
        expect(page.locator(".sparkline")).to_have_count(0)
        serving.publish(messages[:-50])
        band_height = card(page, "steady").locator("polygon").evaluate("band => band.getBBox().height")
        assert 0 < band_height < 10
        too_wide = "all => all.filter(one => one.scrollWidth > one.clientWidth).length"
        assert page.locator("html, .card, .scrolls").evaluate_all(too_wide) == 0


def test_it_follows_the_service_from_start_to_stop(page, tmp_path):
    verdict, users = page.locator("#verdict"), card(page, "users")
    with Serving(tmp_path) as serving:
        page.goto(serving.url)
        expect(page.locator("#notice")).to_contain_text("still being read")
        serving.publish([{"user": "a"}])
        expect(users.locator(".value")).to_have_text("1")

        report = serving.report_of({"user": n} for n in range(20_000))
        serving.show(report)
        value, lower, upper = (
            f"{number:,.0f}" for number in report.answers[0].groups[0].answer.readings[0].estimate
        )
        expect(users.locator(".headline > *")).to_have_text([value, f"{lower} to {upper}"])
        expect(users.locator("polyline")).to_have_attribute("points", re.compile(r"^0,99\.\d+ 100,0\.\d+$"))

        (view,) = report.partitions
        serving.show(replace(report, partitions=[replace(view, checkpoint_time=1000)]))
        expect(verdict).to_have_text("Stale")

        others = [replace(view, partition=Partition("events", number), lag=100) for number in range(20)]
        broken = PartitionView(Partition("events", 20), None, {}, lag=5, problem=MARKUP[2])
        serving.show(replace(report, partitions=[*others, broken]))
        expect(verdict).to_have_text("Incomplete")
        expect(page.locator("#totals")).to_contain_text("20 of 21Lag2,005")
        expect(page.locator("tbody tr").first).to_contain_text(MARKUP[2])
        page.get_by_role("button", name="Show all 21").click()
        expect(page.locator("tbody tr")).to_have_count(21)
    expect(verdict).to_have_text("Unreachable")
    expect(page.locator("main")).to_have_class("stale")


def test_it_asks_for_the_token_and_keeps_it_for_the_tab(page, tmp_path):
    with Serving(tmp_path, token=TOKEN) as serving:
        serving.publish([{"user": "a"}])
        page.goto(serving.url)
        for token, outcome in (("wrong", "not the token"), (TOKEN, "Complete")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("body")).to_contain_text(outcome)
        page.reload()
        expect(card(page, "users").locator(".value")).to_have_text("1")
        expect(page.locator("#login")).to_be_hidden()
        assert TOKEN not in page.url


def test_a_worker_points_to_an_exporter(page, tmp_path):
    with Serving(tmp_path, role="worker") as serving:
        page.goto(serving.url)
        expect(page.locator("#notice")).to_contain_text("ask an exporter")


def test_the_demo_prints_its_address_and_exact_answers_for_its_groups(page):
    command = [*COMMAND, "demo", "--duration", "5m", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as demo:
        try:
            page.goto(next(line.split()[-1] for line in demo.stdout if line.startswith("Watch at")))
            # The second round starts only when the first is in the terminal's table.
            page.wait_for_function("() => latest?.messages > 20000")
            expect(card(page, "pages").locator("h3")).to_have_count(3)
            expect(card(page, "top_pages").locator(".ranked .item").first).to_have_text("/")
        finally:
            demo.terminate()
        groups = [row for row in rows(demo.stdout.read()) if row[0] in (200, 404, 503)]
    assert (len(groups), demo.returncode) == (3, 0)
    for _, _, distinct, *_, exact in groups:
        assert distinct == pytest.approx(exact, rel=0.05)
