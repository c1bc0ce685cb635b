"""Draw the pictures of the README and the tutorials again: `make figures`.

A page that shows `docs/figures/PATH` must write PATH when its blocks are followed.
"""

from contextlib import chdir
from tempfile import TemporaryDirectory

from PIL import Image

from tests.docs.pages import DOCS, MANUAL, targets
from tests.docs.reader import Reader

FOLDER = DOCS / "figures"


def pictures(page):
    return [file for file, _ in targets(page) if FOLDER in file.parents]


def redraw(page):
    with TemporaryDirectory() as scratch, chdir(scratch):
        Reader(draws=True).read(page)
        for file in pictures(page):
            file.parent.mkdir(parents=True, exist_ok=True)
            with Image.open(file.relative_to(FOLDER)) as image:  # a palette saves two thirds
                image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(file)


if __name__ == "__main__":
    for page in MANUAL:
        if pictures(page) and page != DOCS / "index.md":  # which borrows the README's
            redraw(page)
