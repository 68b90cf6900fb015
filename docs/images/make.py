"""Remake the pictures in this folder from the folder that `stgp demo` wrote."""

import argparse
import io
import shutil
from pathlib import Path

import pyro
from PIL import Image
from playwright.sync_api import sync_playwright

import pyro_stgp as stgp
from pyro_stgp.storage import atomic

FLAGS = [
    f"--disable-{x}" for x in ("background-networking", "component-update", "sync", "lcd-text")
]


def screenshot(report: Path) -> Image.Image:
    """The page down to the end of its first question."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1200, "height": 1400})
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("body[data-drawn]")
        bottom = page.eval_on_selector("#now", "now => now.getBoundingClientRect().bottom")
        return Image.open(io.BytesIO(page.screenshot())).crop((0, 0, 1200, round(bottom) + 12))


def graph() -> Image.Image:
    cube = stgp.simulate(12, 10)
    program, ahead = stgp.fit(cube, epochs=1).program(cube, ahead=True)
    return Image.open(io.BytesIO(pyro.render_model(program.model, (ahead,)).pipe("png")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    demo = parser.parse_args().demo
    pictures = {
        "report": screenshot(demo / "report.html"),
        "graph": graph(),
        "figures": Image.open(demo / "figures.png"),
    }
    for name, picture in pictures.items():
        with atomic(Path(__file__).with_name(f"{name}.png")) as scratch:
            picture.convert("RGB").save(scratch, optimize=True)
