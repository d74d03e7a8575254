"""Compiled code is reused only for the sources that it was made from."""

import shutil
from pathlib import Path

import structured_h as sh
from structured_h.search.compiled.jit import fingerprint


def test_any_change_that_could_be_compiled_in_changes_the_key(tmp_path):
    for folder in ("core", "search"):
        source = Path(sh.__file__).parent / folder
        shutil.copytree(source, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    files = sorted(tmp_path.rglob("*.py"))
    keys = {fingerprint(tmp_path)}
    for path in files:
        path.write_bytes(path.read_bytes() + b"#")
        keys.add(fingerprint(tmp_path))
    assert len(keys) == len(files) + 1 > 40
