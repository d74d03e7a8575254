"""What the written pages show is true: their examples run, and their names and links exist."""

import doctest
import json
import re
import shlex
from importlib.metadata import version
from pathlib import Path

import jsonschema
import pytest
import yaml
from typer.main import get_command
from typer.testing import CliRunner

import structured_h as sh
from structured_h.cli import application
from structured_h.core import dynamics, selection
from structured_h.files import problems
from structured_h.models.equations import model_file

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
SAVED = re.compile(r"# (add to )?(\S+\.\w+)\n")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run(line):
    program, *arguments = shlex.split(line)
    assert program == "structured-h"
    done = CliRunner().invoke(application(), arguments, catch_exceptions=False)
    assert done.exit_code == 0, f"{line}\n{done.output}"
    return done.stdout


def check_session(session):
    for line, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", session):
        printed = run(line)
        same = doctest.OutputChecker().check_output(shown or "...", printed, doctest.ELLIPSIS)
        assert same, f"{line} printed:\n{printed}"


def check_fragment(fragment):
    """Some keys of a problem file, with values of the right types, or else of a model file."""
    keys, schema = yaml.safe_load(fragment), sh.schema()
    partial = {name: schema[name] for name in ("properties", "additionalProperties", "definitions")}
    if re.search(r" for \w in |exp\(", fragment):
        assert set(keys) <= set(model_file.KEYS)
    else:
        jsonschema.validate(keys, partial)


def follow(text):
    """Do what a reader would, block by block. In output, `...` stands for any text."""
    namespace = {"__name__": "manual"}
    for language, content in BLOCK.findall(text):
        if language == "python":
            exec(content, namespace)
        elif language == "console":
            check_session(content)
        elif saved := SAVED.match(content):
            with open(saved[2], "a" if saved[1] else "w", encoding="utf-8") as file:
                file.write(content[saved.end() :])
        elif language == "yaml":
            check_fragment(content)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))])
def test_the_examples_run(page):
    follow(text_of(page))


@pytest.mark.parametrize(
    ("language", "content"),
    [
        ("python", "assert 1 == 2"),
        ("console", "$ structured-h solve missing.yaml"),
        ("console", "$ structured-h example toy\nWrote something else"),
        ("yaml", "stucture: [top]"),
        ("yaml", "select: {bugdet: 12}"),
    ],
)
def test_a_broken_example_fails(language, content):
    with pytest.raises((AssertionError, jsonschema.ValidationError)):
        follow(f"```{language}\n{content}\n```\n")


def test_every_option_in_the_prose_exists():
    commands = get_command(application()).commands.values()
    known = {flag for c in commands for p in c.params for flag in [*p.opts, *p.secondary_opts]}
    for page in PAGES:
        spans = re.findall(r"`([^`\n]+)`", BLOCK.sub("", text_of(page)))
        ours = " ".join(span for span in spans if not span.startswith("python "))
        assert set(re.findall(r"--[A-Za-z][\w-]*", ours)) <= {*known, "--help"}, page


@pytest.mark.parametrize(
    ("pages", "keys"),
    [
        (["problem-file", "rules"], {*problems.KEYS, *selection.KEYS, *dynamics.KEYS} - {"system"}),
        (["model-file"], model_file.KEYS),
    ],
)
def test_the_reference_names_every_key(pages, keys):
    text = "".join(text_of(f"docs/reference/{page}.md") for page in pages)
    assert [key for key in keys if not re.search(rf"(?m)`{key}[`:]|^{key}:", text)] == []


def test_the_reference_names_every_field_of_a_result():
    run("structured-h example cstr2")
    document = json.loads(run("structured-h solve cstr2.yaml --n 2 --json"))
    text = text_of("docs/reference/results.md")
    fields = [*document, *document["results"][0], *document["held"][0]]
    assert [field for field in fields if not re.search(f'[`"]{field}[`"]', text)] == []


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere_as_markdown(page):
    prose = re.sub(r"`[^`\n]*`|\$[^$]*\$", "", BLOCK.sub("", text_of(page)))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", text_of(target)))
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(text_of("CITATION.cff"))["version"] == version("structured-h")
