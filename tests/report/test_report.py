import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest
from click.testing import CliRunner

import sim
from sim.cli.main import main
from sim.exchange.references import references_for
from sim.report import drawing, style
from sim.report.drawing import Job
from sim.report.figures import figures
from sim.report.run_data import FIGURES
from sim.report.style import house_style, rendered
from sim.report.text_tables import tables_latex
from tests import configs
from tests.configs import QPSK, SNC

NAMES = ["$5 <b>_x", "=1+1", "../a", "信号", '_$x^$ [red]\\ "50%", #1', "#1", "007"]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    schemes = [(SNC if i % 2 else QPSK) | {"name": name} for i, name in enumerate(NAMES)]
    tables = configs.config(
        *schemes,
        papr={"symbols": 500},
        ber=configs.points([0, 4, 20], 500),
        spectrum={"symbols": 64},
    )
    with pytest.MonkeyPatch.context() as patch:  # embedding a Chinese font takes 2 s a PDF
        patch.setattr(style, "rendered", lambda figure, _: rendered(figure, "png"))
        return folder, sim.run(tables, folder, workers=1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_whole_offline_and_keeps_names_as_text(awkward):
    page = Page((awkward[0] / "report.html").read_text("utf-8"))
    assert set(NAMES) <= set(page.texts)
    assert not {"b", "script"} & set(page.tags)
    assert page.tags.count("img") == len(list(awkward[0].glob("*.png"))) == 7
    assert all(link.startswith("data:") for link in page.links)
    (awkward[0] / "config.json").write_text(
        next(t for t in page.texts if t.startswith("{")), "utf-8"
    )
    assert sim.run(awkward[0] / "config.json", workers=1).tables == awkward[1].tables


@pytest.mark.parametrize(
    ("sections", "main"),
    [
        ({"papr": {"symbols": 8}, "ber": configs.points(0, 8)}, "papr"),
        ({"ber": configs.points(0, 8), "spectrum": {"symbols": 8}}, "ber"),
        ({"ber": configs.points(0, 8, target_bler=0.1)}, "bler"),
        ({"papr": {"symbols": 8}, "limits": {"min_aclr_db": 5}}, "spectrum"),
        ({"papr": {"symbols": 8}, "sweep": {"key": "seed", "values": [1, 2]}}, "sweep"),
    ],
)
def test_the_main_figure_follows_the_verdict(tmp_path, blank_figures, sections, main):
    sim.run(configs.config(**sections), tmp_path, workers=1)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    before = page.tags[: page.tags.index("img")]
    assert "table" not in before
    assert before.count("li") <= 2
    captions = [text for text in page.texts if text in FIGURES.values()]
    assert (captions[0], len(captions)) == (FIGURES[main], len(set(captions)))


def test_tables_read_back_and_hold_no_formula(awkward):
    folder, results = awkward
    assert sim.load(folder).tables == results.tables
    assert sim.load(folder).summary == results.summary
    assert {"'=1+1", "../a", "信号"} <= {
        row["scheme"] for row in configs.read_csv(folder / "ber.csv")
    }
    assert all(name in repr(results) for name in NAMES)


def test_legends_show_every_name_as_typed(awkward):
    with house_style(), mpl.rc_context({"svg.fonttype": "none"}):
        ((_, figure),) = figures({"": awkward[1]}, names=["ber"])
        texts = {text.strip("\u200b") for text in Page(rendered(figure, "svg").decode()).texts}
    assert set(NAMES) <= texts
    assert {"closed form", "no errors: upper bound"} <= texts


def test_column_figures_are_ieee_wide_with_embedded_fonts(awkward):
    (job,) = (job for job in drawing.jobs_for({"": awkward[1]}) if "ber_column.pdf" in job.files)
    pdf = job.draw()["ber_column.pdf"]
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)  # 3.5 inches
    assert b"/Type3" not in pdf


def test_the_latex_table_escapes_names(awkward):
    table = (awkward[0] / "summary.tex").read_text("utf-8")
    assert r"\$5 \textless{}b\textgreater{}\_x &" in table
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\begin{document}\input{summary}\end{document}"
        (awkward[0] / "paper.tex").write_text(document)
        subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"],
            cwd=awkward[0],
            check=True,
            stdin=subprocess.DEVNULL,
        )


def test_latex_has_the_signs_and_greek_letters_that_schemes_and_headings_use():
    table = tables_latex([[["95% (± dB)"], ["π/2-BPSK, µ-law × Δ ≥ 3°"]]])
    assert r"($\pm$ dB)" in table
    assert r"$\pi$/2-BPSK, $\mu$-law $\times$ $\Delta$ $\geq$ 3$^\circ$" in table
    assert "sncsimchar" not in table


def test_notebook_views_and_dataframes(awkward):
    results = awkward[1]
    assert Page(results._repr_html_()).tags.count("img") == 3
    assert "-10..-1, 1..10 (20)" in Page(sim.SncCode(4, 4, 1)._repr_html_()).texts
    assert results.to_dataframe()["bit_errors"].tolist() == [
        row["bit_errors"] for row in results.ber
    ]
    assert results.to_dataframe("schemes")["name"].tolist() == NAMES


def test_runs_and_reference_curves_overlay(awkward, tmp_path):
    (tmp_path / "bench.csv").write_text("Measured\nEb/N0 (dB);BER\n4;0,01\n0;0,08\n")
    other = configs.run(ber=configs.points([0, 2], 500))
    references = references_for(["ber"], [tmp_path / "bench.csv"])
    with house_style():
        ((_, figure),) = figures({"a": awkward[1], "b": other}, references, ["ber"])
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_xydata(), [[0, 0.08], [4, 0.01]])
    assert {"a: =1+1", "b: QPSK", "bench"} <= {t.get_text() for t in figure.legends[0].texts}

    sim.run(other.summary["config"], tmp_path / "one", workers=1)
    shutil.copytree(tmp_path / "one", tmp_path / "copy", ignore=shutil.ignore_patterns("store"))
    arguments = ["plot", tmp_path / "one", tmp_path / "copy", "--out", tmp_path / "both"]
    arguments += ["--reference", tmp_path / "bench.csv"]
    assert CliRunner().invoke(main, list(map(str, arguments))).exit_code == 0
    assert (tmp_path / "both/ber.png").read_bytes() != (tmp_path / "one/ber.png").read_bytes()


def test_only_the_figures_that_changed_are_drawn_again(tmp_path, monkeypatch, blank_figures):
    def redrawn(**changes):
        drawn.clear()
        sections = {"papr": {"symbols": 64}, "ber": configs.points(2, 64)} | changes
        sim.run(configs.config(**sections), tmp_path, workers=1)
        return set(drawn)

    drawn = []
    monkeypatch.setattr(
        Job, "draw", lambda job: drawn.append(job.name) or dict.fromkeys(job.files, b"x")
    )
    everything = redrawn()
    assert (len(everything), redrawn()) == (6, set())
    assert redrawn(ber=configs.points(2, 128)) == {"ber", "bler"}
    (tmp_path / "power.pdf").write_text("edited")
    (tmp_path / "papr.png").unlink()
    assert redrawn(ber=configs.points(2, 128)) == {"power", "papr"}
    assert redrawn(scheme=[QPSK | {"name": "Other"}]) == everything


def test_a_figure_that_a_process_fails_to_draw_is_drawn_here(monkeypatch):
    def draw(job):
        if threading.current_thread() is not threading.main_thread():
            tried.set()
            raise MemoryError
        assert tried.wait(60)
        return {job.name: b""}

    tried, jobs = threading.Event(), [Job(name, False, {}, (), None) for name in "abc"]
    monkeypatch.setattr(Job, "draw", draw)
    with ThreadPoolExecutor(1) as pool:
        assert [files for _, files in drawing.drawn(jobs, pool, 1)] == [{n: b""} for n in "abc"]
