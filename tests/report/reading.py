"""What a test sees of a report in the browser."""

from urllib.parse import quote


class Report:
    def __init__(self, visit, path, location=None, **options):
        self.url = path.as_uri()
        self.visit = visit(self.url + (f"#location={quote(location, safe='')}" if location else ""), **options)
        self.page = self.visit.page
        self.settle()

    def settle(self):
        # Events that start a redraw, such as a change of address, are delivered before the next frame.
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        self.page.wait_for_selector("main[aria-busy=false]")

    def press(self, name, section=None):
        within = self.section(section) if section else self.page
        within.get_by_role("button", name=name).first.click()
        self.settle()

    def unfold(self, title):
        self.page.locator("summary:visible", has_text=title).click()
        self.settle()

    def section(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def sections(self):
        return self.page.locator("article:not([hidden]) h2").all_text_contents()

    def table(self, title):
        """Rows of cells' text."""
        return self.page.get_by_role("table", name=title, exact=True).evaluate(
            "table => [...table.tBodies[0].rows].map(row => [...row.cells].map(cell => cell.textContent.trim()))"
        )

    def tiles(self, section):
        pairs = self.section(section).locator(".tiles > div:visible")
        return dict(pairs.evaluate_all("tiles => tiles.map(tile => [...tile.children].map(e => e.textContent.trim()))"))

    def plot(self, title):
        return self.page.get_by_role("img", name=f"Chart of {title}", exact=True).first

    def chart(self, title):
        """What Plotly drew: by the name of each layer, its `x` (dates as text), `y`, and `text` when pointed at."""
        return self.plot(title).evaluate(
            """plot => Object.fromEntries(plot.data.filter(trace => trace.hovertemplate).map(trace => [
                trace.hovertemplate.split(": <b>")[0],
                {
                    x: trace.x.map(x => plot.layout.xaxis.type === "date" ? new Date(x).toISOString().slice(0, 10) : x),
                    y: trace.y,
                    text: trace.text,
                },
            ]))"""
        )

    def assert_quiet(self):
        assert self.visit.errors == []
        assert {url.split("#")[0] for url in self.visit.requests} == {self.url}
