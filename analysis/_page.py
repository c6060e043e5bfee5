"""One self-contained HTML page from a table and figures."""

import base64
from collections.abc import Iterable, Mapping
from pathlib import Path

import jinja2

from analysis._figure import Figure
from ga_mpi._for_analysis import write_atomically

Section = tuple[str, str, Figure]  # a file name, a caption and the figure
_TEMPLATE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{ title }}</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere }
pre, .table { overflow-x: auto; margin: 1rem 0 }
pre { background: #f4f4f4; padding: 1rem }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; white-space: nowrap }
.warning { background: #fdf1dc; border-left: 4px solid #e69f00; padding: .4rem .8rem }
figure { margin: 2.5rem 0 }
img { max-width: 100% }
</style>
<h1>{{ title }}</h1>
{% for note in notes %}
<p{{ ' class=warning' if note.startswith('Warning') }}>{{ note }}</p>
{% endfor %}
{% for table in tables %}
<div class="table"><table>
{% for row in table %}{% set tag = "th" if loop.first else "td" %}
<tr>{% for cell in row %}<{{ tag }}>{{ cell }}</{{ tag }}>{% endfor %}</tr>
{% endfor %}
</table></div>
{% endfor %}
{% for name, caption, png in figures %}
<figure>
<img alt="{{ caption }}" src="data:image/png;base64,{{ png }}">
<figcaption>{{ caption }} <small>Files: {{ name }}.png, .pdf and .csv.</small></figcaption>
</figure>
{% endfor %}
{% for heading, text in texts.items() if text %}
<h2>{{ heading }}</h2><pre>{{ text }}</pre>
{% endfor %}
</html>
"""


def write_page(
    out: Path,
    title: str,
    notes: list[str],
    tables: list[list[list[str]]],
    sections: Iterable[Section],
    texts: Mapping[str, str] = {},
) -> Path:
    figures = [
        (name, caption, base64.b64encode(figure.save(out / name)).decode())
        for name, caption, figure in sections
    ]
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(_TEMPLATE)
    write_atomically(
        out / "index.html",
        template.render(title=title, notes=notes, tables=tables, figures=figures, texts=texts),
    )
    return out / "index.html"
