"""Draw the manual's pictures again: python docs/images/make_images.py"""

import io
import re
from pathlib import Path

from PIL import Image

import kinsym

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "mechanisms"


def save(figure, name, dpi, method=Image.Quantize.MAXCOVERAGE):
    """With a palette, which makes the file a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    Image.open(picture).convert("RGB").quantize(128, method).save(HERE / name, optimize=True)


def mechanism_in(page):
    """The last one on a tutorial's page."""
    return re.findall(r"```kin\n(.*?)```", (HERE.parent / page).read_text(encoding="utf-8"), re.DOTALL)[-1]


save(kinsym.fit(EXAMPLES / "abc.kin", EXAMPLES / "abc_spectra.csv").plot(), "spectra.png", 85)
save(kinsym.fit(EXAMPLES / "arrhenius.kin", EXAMPLES / "arrhenius.toml").plot.arrhenius(), "arrhenius.png", 80)
wells = kinsym.fit_each("observe A340 = slope*t + start", EXAMPLES / "enzyme_plate.txt", runs="columns")
save(wells.plot(), "enzyme_wells.png", 80, Image.Quantize.MEDIANCUT)
for stem, options in (("titration", {}), ("fed_batch", {}), ("transient_absorption", {"artefact": True})):
    result = kinsym.fit(mechanism_in(f"{stem.replace('_', '-')}.md"), EXAMPLES / f"{stem}.csv", **options)
    save(result.plot(), f"{stem}.png", 80, Image.Quantize.MEDIANCUT)
