"""The Python blocks of the README and the docs run.

A page's blocks run in order, in one namespace that holds `signcem`, and in a folder that holds a
segmented scan, rock.tif. To leave a block out, put `<!-- not run -->` on the line before it.
"""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import signcem

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    """Each block, after enough empty lines for a traceback to give its line on the page."""
    text = page.read_text(encoding="utf-8")
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in BLOCK.finditer(text)]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((400, 600)), 4)
    tifffile.imwrite("rock.tif", np.uint8(255) * (noise < np.quantile(noise, 0.8)))
    namespace = {"signcem": signcem}
    for block in blocks(page):
        exec(compile(block, page, "exec"), namespace)
