"""Open a report in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

PROBE = """<script>
addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const seen = {
    text: document.body.innerText,
    images: all("img").map((image) => image.naturalWidth),
    tags: [...new Set(all("section *, h1 *, #verdict *").map((e) => e.localName))],
    fractions: all("mfrac").map((e) => [
      e.firstChild.getBoundingClientRect().bottom, e.lastChild.getBoundingClientRect().top,
    ]),
    addresses: all("[src], [href]").map((e) => (e.src ?? e.getAttribute("href")).slice(0, 5)),
    requests: performance.getEntriesByType("resource").length,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    injected: window.injected ?? false,
  };
  document.body.textContent = "SEEN" + JSON.stringify(seen) + "SEEN";
});
</script>"""
HOSTILE = "<script>injected=1</script><b>&amp;"


def visit(report, scratch):
    """What the browser makes of the page. Its policy is removed, so that escaping must do alone."""
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    text, policies = re.subn(r"<meta http-equiv[^>]*>", "", report.read_text("utf-8"))
    assert policies == 1
    (scratch / "probe.html").write_text(text + PROBE, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=600,900"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={scratch / 'profile'}", (scratch / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    seen = json.loads(html.unescape(done.stdout.split("SEEN")[1]))
    assert not seen["injected"] and not {"script", "b"} & set(seen["tags"])
    assert seen["requests"] == 0 and set(seen["addresses"]) <= {"data:", "#sect"}
    assert seen["overflow"] <= 0
    assert all(width > 300 for width in seen["images"])
    return seen
