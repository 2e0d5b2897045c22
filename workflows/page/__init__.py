"""A store as one interactive HTML file, which opens offline."""

import html
import json
import re
from pathlib import Path

from sweeps.execution.runner import Progress
from sweeps.reading.errors import InputError, missing_extra
from sweeps.storage import export
from sweeps.storage.store import Store

LARGEST_FILE = 15_000_000
_MOST_VALUES = 1_200_000
_SLOT = re.compile(r"/\* (bokeh|script|data|title) \*/")
_SCRIPTS = ("data.js", "shape.js", "readout.js", "csv.js", "views.js", "plot.js", "page.js")


def _parts() -> dict[str, str]:
    try:
        from bokeh.resources import Resources
    except ImportError:
        raise missing_extra("page", "an HTML page") from None
    bokeh = Resources("inline", components=["bokeh", "bokeh-widgets", "bokeh-tables", "bokeh-api"])
    here = Path(__file__).parent
    return {
        "page": (here / "page.html").read_text("utf-8"),
        "bokeh": "\n".join(bokeh.js_raw),
        "script": "\n".join((here / name).read_text("utf-8") for name in _SCRIPTS),
    }


def write_page(store: Store, path: Path, progress: Progress = None) -> None:
    from workflows.page.payload import payload  # with Matplotlib, it would double a short run

    parts = _parts()
    parts["title"] = html.escape(store.attrs["title"] or "Exit times")
    budget = _MOST_VALUES
    while budget:
        facts = payload(store, budget, progress)
        # No text can end the script element once its "<" are escaped.
        parts["data"] = json.dumps(facts, allow_nan=False).replace("<", "\\u003c")
        page = _SLOT.sub(lambda slot: parts[slot[1]], parts["page"]).encode()
        if len(page) <= LARGEST_FILE:
            path.write_bytes(page)
            return
        budget = int(0.9 * min(budget, facts["count"]) * LARGEST_FILE / len(page))
    raise InputError("this store's text alone is too large for a page: export it as .zarr.zip")


WRITERS = export.WRITERS | {".html": write_page}
