"""Each page's blocks run in order, in a scratch folder of the page's own.

| Block | What happens |
|---|---|
| python | It runs, with the names of the blocks before it. |
| text, right after python | It is what that block prints; `...` stands for any text. |
| sh | Each `ioc-fem` command must succeed. |
| console | The same after `$ `, with the output below it. One that starts "error:" must exit 2. |
| toml | The problem must converge. A part of one is completed by `reader.PROBLEM`. |
| any, after "… `name.ext`:" | It is saved as that file, for later blocks. |
| any that starts "# not run" | Its syntax, or its scripts, targets and flags, are checked. |
| any after `<!-- not run -->` | The same. |
"""

import pytest

from tests.docs.pages import PAGES, Block, blocks, name

# test_tutorials.py runs the tutorials.
WITH_BLOCKS = [page for page in PAGES if any(blocks(page)) and page.parent.name != "tutorials"]


@pytest.mark.parametrize("page", WITH_BLOCKS, ids=name)
def test_the_blocks_of_a_page_work(page, reader):
    reader.read(page)


@pytest.mark.parametrize(
    ("language", "text", "output", "cause"),
    [
        ("python", "print(1 + 1)", "3", "the page shows"),
        ("python", "print(1.5)", "1.55", "the page shows"),
        ("python", "print(1, 2, 3)", "... 3 ... 2 ...", "the page shows"),
        ("python", "print(1, 2, 3)", "1 2", "the page shows"),
        ("console", "$ ioc-fem --version\nioc-fem 0.0.0", None, "the page shows"),
        ("sh", "ioc-fem solve missing.toml --out out", None, "missing.toml"),
        ("sh", "ioc-fem solve saddle --set upper.u_o=sin(x)", None, "a shell would change"),
        ("sh", "make test", None, "mark the block"),
        ("toml", "[lower]\nalfa = 1", None, "alfa"),
        ("bash", "ioc-fem example", None, "no way to run"),
        ("sh", "# not run\nmake nothing", None, "nothing"),
        ("sh", "# not run\nioc-fem study saddle --out out --level 2", None, "--level"),
        ("sh", "# not run\npython experiments/gone.py", None, "gone.py"),
        ("sh", "# not run\npython experiments/costs.py --slow", None, "does not take --slow"),
        ("sh", "# not run\npython experiments/costs.py tea", None, "does not take tea"),
    ],
)
def test_a_wrong_block_is_caught(reader, language, text, output, cause):
    with pytest.raises(Exception, match=cause):
        reader.follow(Block(language, text, 1, None, output))
