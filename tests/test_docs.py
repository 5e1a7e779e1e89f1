"""Runs the blocks of every page, in order, in an empty folder.

A block with title="NAME" is written to that file. `sh` blocks go to bash, and a page's `python`
blocks make one script. The README's set-up commands are what CI itself runs.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
SET_UP = re.compile(r"^(make |source |pip install).*$", re.MULTILINE)


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_every_block_runs(page, tmp_path):
    commands, python = ["set -euo pipefail"], []
    for language, title, body in BLOCK.findall(page.read_text()):
        if title:
            commands.append(f"cat > {title} <<'END_OF_FILE'\n{body}END_OF_FILE")
        elif language == "sh":
            commands.append(SET_UP.sub("", body))
        elif language == "python":
            python.append(body)
        else:
            assert language in ("text", "mermaid"), f"a {language} block needs a title to be tested"
    if python:
        (tmp_path / "page.py").write_text("\n".join(python))
        commands.append("python page.py")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", "\n".join(commands)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_every_link_and_make_target_exists(page):
    text = page.read_text()
    for target in re.findall(r"^make (\w+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text)):
        linked = page.parent / file if file else page
        assert linked.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
