"""Makes app.png. From the checkout: python -m docs.images.make_app_image"""

import io
from pathlib import Path

from PIL import Image

from benchmarks.browser import LAPTOP, chromium, running_app

with running_app() as address, chromium() as browser:
    page = browser.new_page(viewport=LAPTOP | {"height": 700})
    page.goto(address)
    page.click("#examples-button")
    page.click("text=Two steps, seen in spectra")
    page.wait_for_selector("[data-panel=map]", timeout=120_000)
    page.click("#fit")
    page.wait_for_selector("[data-panel=fitted-spectra]", timeout=120_000)
    page.mouse.move(600, 20)
    page.wait_for_timeout(3000)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
picture.quantize(256, Image.Quantize.MEDIANCUT).save(Path(__file__).with_name("app.png"), optimize=True)
