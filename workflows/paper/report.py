"""One HTML file that needs no other."""

import base64
from html import escape
from importlib.metadata import version
from pathlib import Path

from sweeps.reading.errors import StoreError
from sweeps.storage.layout import CITATION
from workflows.paper.claims import Claim

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The paper, recomputed</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; color: #1a1a1a; background: white; }}
table {{ border-collapse: collapse; width: 100%; }}
th, td {{ text-align: left; vertical-align: top; padding: .35rem .6rem;
         border-bottom: 1px solid #ccc; }}
.differs {{ background: #fdf0e6; }}
.differs td:last-child {{ font-weight: bold; color: #a33c00; }}
img {{ max-width: 100%; max-height: 60rem; }}
</style>
<h1>The paper, recomputed</h1>
<p>{citation}. Every value here was computed by escape-sweeps {version}, with unit radius and
diffusivity. ε is the exit's half-width, r_c the radius of the reflecting wall, and μ the drift.</p>
<h2>The numbers</h2>
<p>{agreeing} of {count} statements agree. A rounded number agrees if the computed one rounds to
it, and a limit if the computed value is within 1 % of it.</p>
<table>
<tr><th>Quantity<th>The paper<th>Computed<th>Verdict
{rows}
</table>
{figures}
</html>
"""


def _unbroken(text: str) -> str:
    return escape(text).replace(" %", "&nbsp;%").replace(" = ", "&nbsp;=&nbsp;")


def _row(claim: Claim) -> str:
    verdict = "agrees" if claim.agrees else "differs"
    cells = (claim.subject, claim.stated, claim.computed, verdict)
    return f'<tr class="{verdict}">' + "".join(f"<td>{_unbroken(cell)}</td>" for cell in cells)


def _figure(heading: str, caption: str, image: Path) -> str:
    source = f"data:image/png;base64,{base64.b64encode(image.read_bytes()).decode()}"
    return f'<h2>{escape(heading)}</h2>\n<img alt="{escape(caption)}" src="{source}">'


def write(path: Path, claims: list[Claim], figures: list[tuple[str, str, Path]]) -> Path:
    page = _PAGE.format(
        citation=escape(CITATION),
        version=version("escape-sweeps"),
        agreeing=sum(claim.agrees for claim in claims),
        count=len(claims),
        rows="\n".join(map(_row, claims)),
        figures="\n".join(_figure(*each) for each in figures),
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from error
    return path
