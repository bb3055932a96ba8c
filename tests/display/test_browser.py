"""The reports, opened from a file in headless Chromium."""

import shutil

import numpy as np
import pytest

import bayesfmr as bf

pytestmark = [
    pytest.mark.browser,
    pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning"),
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield browser
        browser.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens what `write` writes at a phone's width, and fails on any complaint or request."""
    page = browser.new_page(viewport={"width": 360, "height": 700})
    path, complaints, requests = tmp_path / "report.html", [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(write):
        write(path)
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        return page

    yield open_report
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def shown_rows(page):
    return page.evaluate(
        "[...document.querySelectorAll('#rows tbody tr')]"
        ".map(row => [...row.cells].map(cell => cell.textContent))"
    )


def all_rows(page):
    rows = shown_rows(page)
    while page.is_enabled("#next"):
        page.dispatch_event("#next", "click")
        rows += shown_rows(page)
    return rows


def test_the_controls_agree_with_at(opened, comparison, cells):
    page = opened(comparison.report)
    names, pictures = cells[0].index, set()
    for method, step in ("bayes", 5), ("parametric-bootstrap", 9), ("fixed-threshold", 7):
        page.select_option("#method", method)
        page.fill("#alpha", str(step))
        moved = comparison.at(float(page.inner_text("#alpha-shown").rstrip("%")) / 100)
        labels = moved[method].labels
        assert page.inner_text("#outcome").startswith(f"{(labels >= 0).sum()} of 150 rows")
        page.select_option("#show", "1")
        assert [row[0] for row in all_rows(page)] == list(names[labels == 1])
        pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
    assert len(pictures) == 3

    page.click("#reset")
    assert page.inner_text("#alpha-shown") == "2%"
    page.select_option("#method", "bayes")
    page.select_option("#show", "wrong")
    assert len(all_rows(page)) == comparison.table()["wrong"]["bayes"] > 0
    page.select_option("#show", "disputed")
    disputed = comparison.to_frame()[list(comparison)].nunique(axis=1) > 1
    assert [row[0] for row in all_rows(page)] == list(names[disputed])

    page.select_option("#show", "all")
    page.fill("#search", "CELL 14")
    assert [row[0] for row in shown_rows(page)] == [n for n in names if "cell 14" in n]
    page.fill("#search", "")
    for column, order in (
        ("chance wrong", comparison["bayes"].error_probability),
        ("size", cells[0]["size"]),
    ):
        page.click(f"#rows button:text-is('{column}')")
        assert shown_rows(page)[0][0] == names[np.argmin(order)]
    page.click("#rows button:text-is('size')")
    assert shown_rows(page)[0][0] == cells[0]["size"].idxmax()

    page.emulate_media(media="print")
    assert page.is_hidden("#alpha")
    assert page.is_visible("#outcome")


def test_markup_in_names_and_cells_stays_text(opened, awkward):
    result, classes = awkward
    page = opened(lambda path: result.report(path, truth=classes))
    frame = result.rows.table.to_frame()
    assert page.locator("b, u, em, img[src=x]").count() == 0
    assert page.locator("#rows thead th").all_inner_texts()[-5:] == list(frame.columns)
    first = shown_rows(page)[0]
    assert [first[0], *first[4:]] == [frame.index[0], classes[0], *frame.iloc[0]]
    assert ", ".join(frame.columns) in page.inner_text("#methods")


def test_a_studys_report_holds_its_figures_and_can_be_searched(opened):
    truth = bf.study.Elliptical(weights=[0.5, 0.5], means=[[0, 0], [2, 0]])
    scenarios = [bf.study.Scenario(f"<b>$n$/{n}</b>", truth, n, 0.1) for n in (40, 80)]
    dataset = bf.study.run(scenarios, ["oracle", "plugin"], 5, n_jobs=1, progress=False)
    page = opened(lambda path: bf.study.report(dataset, path))
    assert "Some figures are rough" in page.inner_text("#verdict")
    page.fill("#search", "plugin $n$/80")
    (row,) = page.locator("#outcome-table tbody tr:visible").all_inner_texts()
    assert row.startswith("<b>$n$/80</b>")
    assert f"{dataset['fmr'].sel({'method': 'plugin'}).values[1]:.1%} ±" in row
