"""`report.html`: one file with the answer, its figures, and how to repeat it."""

import base64
import io
import shlex
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from fluorobayes.figures._draw import map_figure, plot_figure
from fluorobayes.inference import Result, Table, format_number

_ROWS = 60
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.answer { font-size: 1.2rem; font-weight: 600 }
.warning { background: #fff4d6; border-left: 4px solid #c77f00; padding: .4rem .8rem }
.scroll { overflow-x: auto } table { border-collapse: collapse }
td, th { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd;
         overflow-wrap: normal }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
           gap: 1rem; align-items: center }
img { max-width: 100% } pre { background: #f3f3f3; padding: .8rem; white-space: pre-wrap }
"""


def result_figures(result: Result) -> Iterator[tuple[str, str, Any]]:
    """The file stem, the title and the figure of each map and plot."""
    # A table that is coloured by a column is the data themselves, and would bury the answer.
    shown = (table for table in result.tables.values() if table.colour not in table.columns)
    points = [table for table in shown if table.is_points and table.visible]
    for name, picture in result.maps.items():
        is_backdrop = picture.style == "gray" and picture.axes is None
        yield name, picture.label, map_figure(picture, points if is_backdrop else ())
    for name, plot in result.plots.items():
        yield f"plot_{name}", plot.title, plot_figure(plot)


def png_bytes(figure: Any) -> bytes:
    """A figure as PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def report_html(result: Result, pictures: Mapping[str, bytes], settings_toml: str) -> str:
    """The report. `pictures` are the figures as PNG, by title."""
    provenance = result.provenance
    names = "; ".join(source.name for source in provenance.inputs.values() if source.name)
    title = escape(f"FluoroBayes {result.analysis}: {names}".removesuffix(": "))
    doubt = "" if result.trust == "sound" else ' class="warning"'
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        f'<p class="answer">{escape(result.headline)}</p><p{doubt}>{result.verdict}</p>',
        *(f'<p class="warning">{escape(warning)}</p>' for warning in result.warnings),
        f"<h2>Estimates</h2>{_table(result.estimates_table())}",
        '<h2>Figures</h2><div class="figures">',
        *(_image(name, png) for name, png in pictures.items()),
        "</div>",
        *(
            f"<h2>Table: {escape(table.label)}</h2>{_table(table)}"
            for table in result.tables.values()
            if not table.is_points and len(table) <= _ROWS
        ),
        f"<h2>Methods</h2><p>{escape(provenance.methods)} The analysis was run with FluoroBayes "
        f"{escape(provenance.version)}. Intervals are at the 95 % level.</p>",
        f"<h2>To repeat it</h2>{_repeat(result)}",
        f"<p>Its <code>settings.toml</code>:</p><pre>{escape(settings_toml)}</pre>",
        *(
            f"<p><small>{escape(source.name)}: {escape(source.checksum)}</small></p>"
            for source in provenance.inputs.values()
            if source.checksum
        ),
        "</html>",
    ]
    return "\n".join(parts)


def repeat_command(result: Result) -> list[str]:
    """The words of the command that gives this result again."""
    provenance = result.provenance
    words, flags = ["fluorobayes", result.analysis], []
    options: dict[str, Any] = {}
    for name, source in provenance.inputs.items():
        options |= source.reading
        paths = source.paths or (f"FILE_OF_{name.upper()}",)
        if name == "data":
            words += paths
        else:
            flags += [f"--{name.replace('_', '-')}", *paths]
    for name, value in (options | dict(provenance.settings)).items():
        flag = name.replace("_", "-")
        if isinstance(value, Mapping):  # a drawn region is too long for a flag
            flags += [] if "--settings" in flags else ["--settings", "settings.toml"]
        elif isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            flags.append(f"--{flag}={value}")
    return [*words, *flags, f"--seed={provenance.seed}"]


def _repeat(result: Result) -> str:
    command = f"<pre>{escape(shlex.join(repeat_command(result)))}</pre>"
    if all(source.paths for source in result.provenance.inputs.values()):
        return command
    return f"{command}<p>An input was a layer with no file: save it, and put in its path.</p>"


def _image(title: str, png: bytes) -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    def cell(value: Any) -> str:
        return escape(format_number(value) if isinstance(value, float) else str(value))

    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in table.columns)
    rows = zip(*(values.tolist() for values in table.columns.values()), strict=True)
    body = "".join("<tr>" + "".join(f"<td>{cell(v)}</td>" for v in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'
