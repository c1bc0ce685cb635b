import os
import shutil
import subprocess
from pathlib import Path

import pytest

DOCUMENT = r"""
\documentclass{article}
\usepackage{booktabs}
\begin{document}
\input{out/study.tex}
\end{document}
"""


@pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"), reason="pdflatex is not installed"
)
def test_study_tex_compiles_with_booktabs_alone(reader):
    options = "--levels 2 --starts 2 --sweep lower.y_d=0.8,0.6 --certify --out out"
    reader.run(["ioc-fem", "study", "saddle", *options.split()])
    Path("paper.tex").write_text(DOCUMENT, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Output written on paper.pdf" in done.stdout
    assert "Missing character" not in Path("paper.log").read_text(errors="replace")
