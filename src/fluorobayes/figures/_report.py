"""`report.html`: one file with the answer, its figures, and how to repeat it."""

import base64
import shlex
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from fluorobayes.figures._finished import figure_caption, finished_figure
from fluorobayes.figures._maps import map_figure
from fluorobayes.figures._parts import capitalized, plots_in_order, titled
from fluorobayes.figures._plots import plot_figure
from fluorobayes.inference import Concern, Result, Table, format_number

_ROWS = 60
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.answer { font-size: 1.2rem; font-weight: 600 }
.verdict, .concern { border-left: 4px solid #999; padding: .25rem .8rem; margin: .3rem 0 }
.verdict { font-weight: 600 } .sound { background: #e3f4e6; border-color: #2e8540 }
.rough, .caution { background: #fff4d6; border-color: #c77f00 }
.unreliable, .fault { background: #fde7e6; border-color: #b3261e }
summary { cursor: pointer } figure { margin: 1rem 0 } figcaption { font-size: .9rem; color: #444 }
.scroll { overflow-x: auto } table { border-collapse: collapse }
td, th { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd;
         overflow-wrap: normal }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
           gap: 0 1rem; align-items: end }
img { max-width: 100% } pre { background: #f3f3f3; padding: .8rem; white-space: pre-wrap }
"""


def result_figures(result: Result) -> Iterator[tuple[str, Any]]:
    """The file stem and the figure of the whole result, and of each map and plot."""
    yield "figure", finished_figure(result)
    for name, picture in result.maps.items():
        yield name, map_figure(picture, result)
    for name, plot in result.plots.items():
        yield f"plot_{name}", plot_figure(plot)


def report_html(result: Result, pictures: Mapping[str, bytes], settings_toml: str) -> str:
    """The report. `pictures` are the figures as PNG, by their stems."""
    provenance = result.provenance
    names = "; ".join(source.name for source in provenance.inputs.values() if source.name)
    title = escape(f"FluoroBayes {result.analysis}: {names}".removesuffix(": "))
    stems = {id(plot): f"plot_{name}" for name, plot in result.plots.items()}
    plots = [
        (plot.role, _figure(pictures[stems[id(plot)]], plot.title, plot.caption))
        for plot in plots_in_order(result)
    ]
    traces = "".join(figure for role, figure in plots if role == "trace")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        f'<p class="answer">{escape(result.headline)}</p>',
        f'<p class="verdict {result.trust}">{result.verdict}</p>',
        *map(_concern, (c for c in result.concerns if c.weight != "note")),
        _figure(pictures["figure"], "", figure_caption(result)),
        *map(_concern, (c for c in result.concerns if c.weight == "note")),
        f"<h2>Estimates</h2>{_table(result.estimates_table())}",
        '<h2>All maps and plots</h2><div class="figures">',
        *(_figure(pictures[name], titled(picture)) for name, picture in result.maps.items()),
        *(figure for role, figure in plots if role != "trace"),
        "</div>",
        f"<details><summary>The sampler's traces. {result.convergence}</summary>"
        f'<div class="figures">{traces}</div></details>' * bool(traces),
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


def summary_html(result: Result) -> str:
    """The answer, its warnings and its estimates, for a notebook."""
    verdict = f"<p><b>{escape(result.headline)}</b></p><p>{result.verdict}</p>"
    return "".join([verdict, *map(_concern, result.concerns), _table(result.estimates_table())])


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


def _concern(concern: Concern) -> str:
    line = f"<b>{concern.weight.capitalize()}:</b> <span>{escape(concern)}</span>"
    if not concern.detail:
        return f'<p class="concern {concern.weight}">{line}</p>'
    inside = f"<summary>{line}</summary>{escape(concern.detail)}"
    return f'<details class="concern {concern.weight}">{inside}</details>'


def _figure(png: bytes, title: str, caption: str = "") -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    lead = f"<b>{escape(capitalized(title))}.</b> " if title else ""
    return (
        f'<figure><img alt="{escape(title or "The finished figure")}" src="{source}">'
        f"<figcaption>{lead}{escape(caption)}</figcaption></figure>"
    )


def _table(table: Table) -> str:
    def cell(value: Any) -> str:
        return escape(format_number(value) if isinstance(value, float) else str(value))

    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in table.columns)
    rows = zip(*(values.tolist() for values in table.columns.values()), strict=True)
    body = "".join("<tr>" + "".join(f"<td>{cell(v)}</td>" for v in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'
