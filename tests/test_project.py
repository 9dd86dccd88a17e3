"""The docs' examples run, and the layout holds."""

import ast
import doctest
import importlib
import re
import shlex
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from click.testing import CliRunner

import sim
from sim.advice.request import Request
from sim.cli.main import COMMANDS, main
from sim.experiment.config import load_experiment
from sim.experiment.schema import config_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "core",
    "files",
    "sequences",
    "codes",
    "fec",
    "link",
    "measure",
    "experiment",
    "advice",
    "exchange",
    "report",
    "paper",
    "api",
    "cli",
]
SOURCES = sorted((ROOT / "sim").rglob("*.py"))


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """The modules of ours that each one imports, inside functions too."""
    found = {module_name(path): set() for path in SOURCES}
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, path
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                found[module_name(path)] |= {m if m in found else node.module for m in members}
            elif isinstance(node, ast.Import):
                found[module_name(path)] |= {alias.name for alias in node.names}
    del found["sim"]  # it loads the others only on first use
    return {name: used & found.keys() for name, used in found.items()}


def test_a_folder_imports_only_from_those_before_it():
    order = [*LAYERS, "__main__"]
    for name, used in imports().items():
        for other in used:
            assert order.index(other.split(".")[1]) <= order.index(name.split(".")[1]), (
                name,
                other,
            )


def test_no_files_import_each_other_in_a_circle():
    graph = imports()
    assert "sim.report.page" in graph["sim.report.results"]  # an import inside a method
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in p.read_text("utf-8")], ids=lambda p: p.stem
)
def test_docstring_examples(path):
    module = importlib.import_module(module_name(path))
    failed, tried = doctest.testmod(module)
    assert tried > failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run_and_its_links_resolve(page, tmp_path, monkeypatch, no_figures):
    """`pycon` blocks are doctests, `console` blocks are commands, and `toml` blocks are configs."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"# (\S+\.(?:toml|csv|txt|py))\n", body):
            Path(named[1]).write_text(body, "utf-8")
        if kind == "pycon":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        elif kind == "toml":
            tables = tomllib.loads(body)
            if "scheme" in tables:
                load_experiment(tables)
            else:
                Request.of(tables, None, None, None, True)
        elif kind == "console":
            for command, shown in re.findall(
                r"^\$ sncsim (.*)\n((?:[^$].*\n)*)", body, re.MULTILINE
            ):
                done = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
                assert done.exit_code == 0, done.output
                assert " ".join(shown.split()) in " ".join(done.stdout.split())


@pytest.mark.long
def test_the_path_from_three_notches_to_a_decoded_export(call, tmp_path, no_figures):
    page = (ROOT / "docs/recommend.md").read_text("utf-8").partition("## Rank your own")[0]
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    (tmp_path / "notches.toml").write_text(blocks["toml"], "utf-8")
    asked, *_, decoded = (call(*line.split()[1:]).stdout for line in blocks["sh"].splitlines())
    assert asked.split()[:8] == blocks["text"].split()[:8]
    assert "stored with the recording: 0\n" in decoded
    assert sim.load(tmp_path / "check").schemes[0]["limit_margin_db"] >= 0


@pytest.mark.long
def test_the_readmes_answer_is_what_recommend_says(call):
    shown = re.search(r"--bits 132\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[
        1
    ]
    said = call("recommend", ROOT / "configs/study.toml", "--bits", 132).stdout
    words, figures = r"[^\W\d]+", r"-?\d+(?:\.\d+)?"
    said = said.partition("Searched for")[0]
    assert re.findall(words, shown) == re.findall(words, said)
    expected = list(map(float, re.findall(figures, shown)))
    assert list(map(float, re.findall(figures, said))) == pytest.approx(expected, abs=0.15)


def test_every_key_and_option_is_documented():
    keys = {key for table in config_schema()["$defs"].values() for key in table["properties"]}
    page = (ROOT / "docs/config.md").read_text("utf-8")
    assert not {key for key in keys if not re.search(rf"\b{key}\b", page)}
    options = {
        o
        for name in COMMANDS
        for p in main.get_command(None, name).params
        for o in p.opts
        if o[0] == "-"
    }
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    assert not {option for option in options if option not in page}


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=200).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not [output.text for output in outputs if "SimWarning" in output.get("text", "")]


def test_the_api_reference_has_every_export():
    listed = re.findall(r"(?m)^\.\. auto\w+:: (?:sim\.)?(\w+)", (ROOT / "docs/api.rst").read_text())
    assert not set(sim.__all__) - {"papr", *listed}  # sim.papr is sim.sequences.papr


def test_the_readme_lists_every_page():
    contents = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    pages = {page.relative_to(ROOT).as_posix() for page in PAGES[1:]}
    assert set(re.findall(r"\((docs/\S+)\)", contents)) == pages | {"docs/api.rst"}
