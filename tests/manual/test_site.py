"""The site builds with no broken link, and needs no network."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from structured_h.cli import application

pytest.importorskip("sphinx", reason="needs the extra docs")
from benchmarks import page
from manual import api

ROOT = Path(__file__).parents[2]


def build(source, site):
    settings = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs"]
    line = [sys.executable, "-m", "sphinx", *settings, source, site]
    return subprocess.run(line, capture_output=True, text=True)


def test_the_site_is_whole_and_offline(tmp_path):
    """One build serves every check. It has one page more, whose faults must be the only ones."""
    for name in ("docs", "benchmarks"):
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns(".*", "runs"))
    shutil.copy(ROOT / "CITATION.cff", ".")
    broken = ["[a](nowhere.md)", "[b](index.md#nowhere)", "`sh.nowhere`", "`structured-h nowhere`"]
    Path("docs/broken.md").write_text("\n\n".join(["---\norphan: true\n---\n# Broken", *broken]))

    done = build("docs", "site")
    warnings = done.stderr.strip().splitlines()
    assert done.returncode == 1
    assert [w for w in warnings if "broken.md" not in w or "nowhere" not in w] == []
    assert len(warnings) == len(broken)

    site = tmp_path / "site"
    pages = {p.relative_to(site).as_posix(): p.read_text("utf-8") for p in site.rglob("*.html")}
    for name, html in pages.items():
        loaded = re.findall(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="([^"?#]+)', html)
        if not name.startswith("_"):
            assert [url for url in loaded if not (site / name).parent.joinpath(url).exists()] == []
    assert "mathjax" in pages["method/proofs.html"]
    assert "niederlinski" in (site / "searchindex.js").read_text("utf-8")
    for command in get_command(application()).commands:
        assert f"structured-h {command} " in pages["reference/commands.html"]
    for things in api.find_public_members().values():
        for name, thing in things.items():
            assert f'id="{name}"' in pages[f"reference/generated/{api.page_name(name, thing)}.html"]
    assert len({name.lower() for name in pages}) == len(pages)


def test_every_recorded_table_is_on_the_benchmarks_page():
    text = page.PAGE.read_text(encoding="utf-8")
    assert [name for name, table in page.make_recorded_tables().items() if table not in text] == []
