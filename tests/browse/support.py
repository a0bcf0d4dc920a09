"""A small corpus, and a tab that drives the page as a user does."""

import random
from urllib.parse import urlencode

from playwright.sync_api import expect

HOSTILE = "<script>window.ran=1</script><img src=x onerror='window.ran=1'><b>&amp;</b>"
HOSTILE_ID = "a b#&+%20\"'><i>ü"

expect.set_options(timeout=30_000)  # Milliseconds, for a busy machine.


def corpus():
    rng = random.Random(0)

    def text(topic):
        own = [f"{topic}{int(rng.expovariate(0.3))}" for _ in range(rng.randrange(4, 12))]
        return " ".join(own + [f"common{int(rng.expovariate(0.08))}" for _ in range(rng.randrange(10, 40))])

    documents = [
        {
            "id": f"d{n}",
            "title": f"Café {topic} no. {n}",
            "topic": topic,
            "year": 2000 + n,
            "text": text(topic),
        }
        for n, topic in enumerate(["fox", "sea", "law"] * 20)
    ]
    hostile = {"id": HOSTILE_ID, "title": HOSTILE + "x" * 70, "topic": "<u>fox</u>", "year": 1999}
    return [*documents, hostile | {"text": f"{HOSTILE} {documents[0]['text']} {'y' * 300}"}]


class Tab:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.requests, self.faults = [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.faults.append(error.message))
        page.on("console", lambda said: "Content Security" in said.text and self.faults.append(said.text))

    def open(self, **state):
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}/#{urlencode(state, doseq=True)}")
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")
        return self

    def after(self, action, *arguments):
        """Do something that changes the address, and wait for the page to be drawn."""
        self.page.evaluate("document.querySelector('main').ariaBusy = null")
        action(*arguments)
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def ids(self, selector):
        return self.page.locator(selector).evaluate_all("hits => hits.map(hit => hit.dataset.id)")

    def column(self, label):
        return self.ids(f".column[aria-label='{label}'] .hit")

    def example(self):
        return self.page.locator("#example .id").text_content()
