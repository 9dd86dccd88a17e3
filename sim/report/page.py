"""The report: one HTML file that needs nothing else."""

import base64
import json
from collections.abc import Iterable, Mapping
from html import escape

from sim.report.findings import findings
from sim.report.run_data import FIGURES, RunData
from sim.report.summary import summary_html

_VERDICT_SENTENCES = 2  # above the main figure, so that a phone's first screen reaches it
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 78rem; margin: 0 auto; padding: 1rem; }
h1 { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd; }
table { border-collapse: collapse; margin-bottom: 1rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
th { vertical-align: bottom; font-size: .9rem; }
th:first-child, td:first-child { text-align: left; white-space: nowrap; padding-left: 0; }
.figures { display: grid; gap: 1.5rem; align-items: start;
           grid-template-columns: repeat(auto-fit, minmax(min(100%, 30rem), 1fr)); }
figure { margin: 0; }
figcaption { color: #555; font-size: .9rem; }
pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; }
summary { cursor: pointer; font-weight: 600; }
li { overflow-wrap: anywhere; }
@media (max-width: 44rem) {
  thead { display: none; }
  table, tbody, tr { display: block; }
  tr { margin-bottom: .8rem; }
  td { display: flex; justify-content: space-between; gap: 1rem; padding: .15rem 0; }
  td::before { content: attr(data-heading); color: #555; text-align: left; }
  td:first-child { white-space: normal; overflow-wrap: anywhere; font-weight: 600; }
  td:first-child::before { content: none; }
}
"""


def _source(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _images_html(files: Mapping[str, bytes], names: Iterable[str] = tuple(FIGURES)) -> str:
    """A phone gets the figure that was drawn for a narrow column, whose text it can read."""
    parts = []
    for name in (name for name in names if f"{name}.png" in files):
        caption = FIGURES[name]
        wide, narrow = _source(files[f"{name}.png"]), files.get(f"store/{name}_narrow.png")
        phone = f'<source media="(max-width: 34rem)" srcset="{_source(narrow)}">' if narrow else ""
        parts.append(
            f'<figure><picture>{phone}<img alt="{caption}" style="max-width:100%" '
            f'src="{wide}"></picture>'
            f"<figcaption>{caption}</figcaption></figure>"
        )
    return "\n".join(parts)


def figures_html(results: RunData) -> str:
    """The main figures, for a notebook."""
    from sim.report.figures import figures
    from sim.report.style import house_style, rendered

    with house_style():
        names = "frontier", "mpr_map", "papr", "ber", "spectrum", "sweep"
        drawn = figures({"": results}, names=names)
        return _images_html({f"{name}.png": rendered(figure, "png") for name, figure in drawn})


def _config_text(config: Mapping) -> str:
    """JSON with one section or scheme to a line, which `sncsim run` reads as it is."""

    def line(value: object) -> str:
        if isinstance(value, list):
            return "[\n    " + ",\n    ".join(map(line, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False)

    return "{\n" + ",\n".join(f'  "{key}": {line(value)}' for key, value in config.items()) + "\n}"


def _main_figure(summary: Mapping, images: Mapping[str, bytes]) -> str:
    """The one that shows what the first finding says."""
    config = summary["config"]
    wanted = {
        "frontier": True,
        "mpr_map": True,
        "sweep": True,
        "bler": "baseline" in config.get("ber", {}),
        "spectrum": "limits" in config,
        "papr": True,
        "ber": "target_bler" not in config.get("ber", {}),
    }
    order = [*filter(wanted.get, wanted), "bler", *FIGURES]
    return next((name for name in order if f"{name}.png" in images), "")


def _list_html(sentences: list[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f"<ul>{items}</ul>" if items else ""


def report_html(results: RunData, title: str, images: Mapping[str, bytes]) -> str:
    """`images` are the figures' files, by name."""
    summary = results.summary
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    command = summary.get("command")
    made = f"<p>This run was made with:</p><pre>{escape(command)}</pre>" if command else ""
    found, main = findings(summary), _main_figure(summary, images)
    others = _images_html(images, [name for name in FIGURES if name != main])
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(title)} · sncsim</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{_list_html(found[:_VERDICT_SENTENCES])}
{_images_html(images, [main])}
{_list_html(found[_VERDICT_SENTENCES:])}
<h2>Summary</h2>
{summary_html(summary)}
<h2>More figures</h2>
<div class="figures">{others}</div>
<h2>Reproduce</h2>
{made}
<p>To repeat it without the original files, save the config below as config.json, and run:</p>
<pre>sncsim run config.json</pre>
<p>{escape(versions)}</p>
<details><summary>Resolved config</summary>
<pre>{escape(_config_text(summary["config"]))}</pre>
</details>
</body>
</html>
"""
