import os
import shutil

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

import micbio
from tests.support import data_file, need

MARKUP = "</td><script>document.title='ran'</script><img src=x>"
QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
)


@pytest.fixture
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(chromium and driver, "Chromium with its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("--headless", "--disable-gpu", "--no-first-run", *QUIET):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root without it
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


def column(browser, number):
    cells = browser.find_elements(By.CSS_SELECTOR, f"#pairs td:nth-child({number})")
    return [cell.get_attribute("textContent") for cell in cells]


def test_the_page_works_and_names_stay_text(browser, messy, tmp_path):
    x, y, z = messy
    fit = micbio.select(x.add_prefix(MARKUP).assign(**{MARKUP: 1}), y.add_suffix(MARKUP), z)
    micbio.report.write(fit, tmp_path / "report.html", title="<i>Mine</i>")
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.title == "<i>Mine</i>"
    assert sorted(column(browser, 1)) == sorted(fit.pairs["feature"])
    widths = [
        image.get_property("naturalWidth") for image in browser.find_elements(By.TAG_NAME, "img")
    ]
    assert len(widths) >= 4
    assert min(widths) > 300

    beta = browser.find_elements(By.CSS_SELECTOR, "#pairs th")[2]
    for descending in (False, True):
        beta.click()
        assert list(map(float, column(browser, 3))) == pytest.approx(
            sorted(fit.pairs["beta"], reverse=descending), rel=0.01
        )
    response = fit.pairs["response"][0]
    browser.find_element(By.ID, "pairs-filter").send_keys(response[:7].upper())
    assert column(browser, 2) == [response] * (fit.pairs["response"] == response).sum()
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_answers_first_and_fits_the_screen(browser, fit, cross, width, tmp_path):
    lead = fit.features.iloc[0]
    genes = pd.DataFrame({"chrom": lead["chrom"], "pos": [lead["pos"]]}, [MARKUP])
    micbio.report.write(
        micbio.select(cross.features, cross.responses, genes=genes), tmp_path / "r.html"
    )
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get((tmp_path / "r.html").as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    first = browser.find_element(By.CSS_SELECTOR, ".loci li")
    assert first.location["y"] < 800
    assert lead["feature"] in first.text
    assert MARKUP in first.text
    assert browser.title != "ran"


def test_the_page_stays_small_on_all_of_the_eqtl_data():
    data_file("yeast.rda")
    hits = micbio.scan(micbio.datasets.yeast_eqtl(), "expression", method="bh-mic")
    assert len(hits.pairs) > 100_000
    assert len(micbio.report.render(hits).encode()) < 5e6
