import contextlib
import json
import os
import queue
import shutil
import subprocess
import threading

import lxml.etree
import lxml.html
import psutil
import pytest

import evgames
from evgames.outputs import style
from evgames.outputs.report import save_figures
from evgames.registry import games

WAIT_SECONDS = 60


class Browser:
    """Headless Chromium, driven through its DevTools protocol on a pipe."""

    def __init__(self, executable, profile):
        flags = [
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update"),
            *("--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe"),
            f"--user-data-dir={profile}",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
        ]
        self.process = psutil.Popen(
            [
                "sh",
                "-c",
                'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1',
                "sh",
                executable,
                *flags,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.messages, self.events, self.sent = queue.Queue(), [], 0
        self.listener = threading.Thread(target=self.listen, daemon=True)
        self.listener.start()

    def listen(self):
        pending = b""
        while chunk := self.process.stdout.read1():
            *whole, pending = (pending + chunk).split(b"\0")
            for message in whole:
                self.messages.put(json.loads(message))

    def until(self, holds):
        while not holds(message := self.messages.get(timeout=WAIT_SECONDS)):
            self.events.append(message)
        return message

    def call(self, method, session=None, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params}
        message |= {"sessionId": session} if session else {}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        return self.until(lambda reply: reply.get("id") == self.sent)["result"]

    def open(self, page):
        """What else the page asked for or was refused, and the drawn width of each image."""
        tab = self.call("Target.createTarget", url="about:blank")
        session = self.call("Target.attachToTarget", flatten=True, **tab)["sessionId"]
        for domain in ("Network", "Log"):
            self.call(f"{domain}.enable", session)
        self.events.clear()
        self.call("Page.navigate", session, url=page.as_uri())
        script = """new Promise(done => document.readyState == "complete" ? done() : onload = done)
            .then(() => [...document.images].map(i => i.naturalWidth && i.clientWidth))"""
        widths = self.call(
            "Runtime.evaluate", session, expression=script, awaitPromise=True, returnByValue=True
        )["result"]["value"]
        self.call("Target.closeTarget", **tab)
        details = [event["params"] for event in self.events]
        asked = [each["request"]["url"] for each in details if "request" in each]
        refused = [each["entry"]["text"] for each in details if "entry" in each]
        assert page.as_uri() in asked
        others = [url for url in asked if url != page.as_uri() and not url.startswith("data:")]
        return others + refused, widths

    def close(self):
        for process in [*self.process.children(recursive=True), self.process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.listener.join(WAIT_SECONDS)
        self.process.communicate(timeout=WAIT_SECONDS)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    executable = next(filter(None, found), None)
    if executable is None or os.name != "posix":
        reason = "needs Chromium on the PATH, and a POSIX shell"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    browser = Browser(executable, tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.mark.filterwarnings("error:The figures could not be drawn")
@pytest.mark.parametrize("game", [game.name for game in games()])
def test_each_games_report_shows_its_figures_offline(game, browser, tmp_path):
    result = evgames.solve(evgames.load(game))
    evgames.save(result, tmp_path / "saved")
    alone = shutil.move(tmp_path / "saved" / "report.html", tmp_path / "report.html")
    requests, widths = browser.open(alone)
    assert requests == []
    assert len(widths) == len(list((tmp_path / "saved").glob("*.svg"))) > 0
    assert min(widths) > 400

    # Summary and figures need nothing but what was saved.
    opened = evgames.open_result(tmp_path / "saved")
    assert opened.as_data() == result.as_data()
    evgames.save(opened, tmp_path / "again")
    assert (tmp_path / "again" / "report.html").read_bytes() == alone.read_bytes()


def test_the_browser_notices_a_request_and_a_broken_figure(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="beside.svg">')
    requests, widths = browser.open(tmp_path / "page.html")
    assert (tmp_path / "beside.svg").as_uri() in requests
    assert widths == [0]


def test_the_report_has_every_part_and_names_stay_text(homes, saved, odd_names):
    page = lxml.html.fromstring((saved / "report.html").read_bytes())
    assert page.xpath("//h2/text()") == ["Figures", "Summary", "Certificate", "Tables", "Scenario"]
    assert homes.finding in page.text_content()
    assert homes.certificate.verdict() in page.text_content()
    assert page.xpath("//script | //b") == []
    assert "<script>alert(1)</script> & co" in page.findtext(".//h1")
    for chapter in ("tables", "scenario"):
        assert set(odd_names) <= set(page.xpath(f"//section[@id='{chapter}']//td/text()"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text_in_figures(tmp_path, odd_names):
    names = [*odd_names, "_hidden", "充电桩"]
    figure, (axes,) = style.new_figure("$5 or $6")
    for series, name in enumerate(names):
        axes.plot([series], label=style.plain(name))
    axes.legend(ncols=4)
    (drawing,) = save_figures({"names": figure}, tmp_path)
    labels = {
        text.strip() for text in lxml.etree.parse(tmp_path / "names.svg").getroot().itertext()
    }
    assert {name.strip() for name in names} <= labels
    assert drawing.title == "$5 or $6"
