"""Run the tutorial and the gallery, and make their pictures and their shown output anew.

    python docs/make_pictures.py [tutorial] [gallery]

A page's picture pictures/PAGE-NAME.png is the file NAME.png that its own snippets write.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import snippets
from PIL import Image

DOCS = Path(__file__).parent
PAGES = ("tutorial", "gallery")
WIDTH, COLOURS = 1100, 160  # at most; these keep a picture under about 80 kB


def remake(name: str) -> None:
    path = DOCS / f"{name}.md"
    page = path.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        printed = run(snippets.script(page), Path(scratch))
        for picture in re.findall(rf"\]\(pictures/{name}-(.+?)\)", page):
            shrink(Path(scratch) / picture, DOCS / "pictures" / f"{name}-{picture}")
    path.write_text(snippets.refreshed(page, printed), encoding="utf-8")


def run(script: str, folder: Path) -> str:
    """What a script prints, in a folder with a copy of examples/ and with this environment's `trajopt`."""
    shutil.copytree(snippets.ROOT / "examples", folder / "examples")
    (folder / "page.py").write_text(script, encoding="utf-8")
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": programs, "MPLBACKEND": "agg"}
    return subprocess.check_output([sys.executable, "page.py"], cwd=folder, env=environment, encoding="utf-8")


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH, image.height), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)
    print(f"{target.relative_to(snippets.ROOT)}: {target.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    chosen = sys.argv[1:] or PAGES
    if not set(chosen) <= set(PAGES):
        sys.exit(__doc__)
    for page_name in chosen:
        remake(page_name)
