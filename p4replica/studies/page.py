"""The HTML of a results folder: one section for each study, in one page that needs no other file."""

import base64
from collections.abc import Mapping
from html import escape
from importlib.metadata import version

from p4replica.reports.figures import counted
from p4replica.studies.checkpoint import code_fingerprint
from p4replica.studies.runner import Outcome
from p4replica.studies.study import Rows, Study
from p4replica.studies.tables import cell_text, heading

SIGNATURE = '<meta name="generator" content="p4replica study">'

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 64rem; margin: auto;
       padding: 1rem; overflow-wrap: break-word }
h2 { margin: 2.5rem 0 0; padding-top: 1rem; border-top: 1px solid #ccc }
img { display: block; max-width: 100%; margin: 1rem 0 }
summary { cursor: pointer; margin-top: .5rem }
.aside { color: #555; font-size: .875rem; margin-top: .25rem }
.problem { color: #a00000; font-weight: bold }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e3e3e3 }
th { vertical-align: bottom; border-color: #888 }
td { white-space: nowrap }
.text { text-align: left }
"""


def page(sections: Mapping[Study, str]) -> str:
    """Return the whole HTML page, given the section of each study."""
    links = "".join(f'<li><a href="#{study.name}">{escape(study.title)}</a></li>' for study in sections)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">{SIGNATURE}
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>p4replica studies</title><style>{_STYLE}</style></head><body>
<h1>p4replica studies</h1>
<p>“The paper” is Muqaddas, Sviridov, Giaccone and Bianco, <cite>Optimal state replication in stateful data
planes</cite>. Load is demand × hops, summed over all links. A ± or an error bar is the 95% confidence interval of a
mean.</p>
<nav><ul>{links}</ul></nav>
{"".join(sections.values())}</body></html>
"""


def section(outcome: Outcome, png: bytes, tables: Mapping[str, Rows]) -> str:
    """Return one study's part of the page, with its figure inside. `tables` go by the name of their file."""
    study = outcome.study
    settings = outcome.settings
    findings = outcome.findings
    origin = f"{counted(settings.runs, 'run')}, seed {settings.seed}"
    code = f"p4replica {version('p4replica')}, code {code_fingerprint()}"
    described = escape("; ".join(panel.title for panel in findings.chart.panels))
    parts = [
        f'<section id="{study.name}"><h2>{escape(study.title)}</h2>',
        f'<p class="aside"><code>p4replica study {study.name}</code>: {origin}; {code}</p>',
        f"<p>{escape(findings.method)}</p>",
        *(f'<p class="problem">{escape(problem)}</p>' for problem in findings.problems),
        f'<img alt="{described}" src="data:image/png;base64,{base64.b64encode(png).decode()}">',
        _table(findings.summary),
        *(f"<p>{escape(remark)}</p>" for remark in findings.remarks),
        *(
            f"<details><summary>{name}: {counted(len(rows), 'row')}</summary>{_table(rows)}</details>"
            for name, rows in tables.items()
        ),
        "</section>\n",
    ]
    return "\n".join(parts)


def _table(rows: Rows) -> str:
    kinds = {key: ' class="text"' if isinstance(cell, str) else "" for key, cell in rows[0].items()}
    lines = ["".join(f"<th{kind}>{escape(heading(key))}</th>" for key, kind in kinds.items())]
    lines += ["".join(f"<td{kind}>{escape(cell_text(row[key]))}</td>" for key, kind in kinds.items()) for row in rows]
    return '<div class="table"><table>' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"
