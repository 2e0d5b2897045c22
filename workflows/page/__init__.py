"""A store as one interactive HTML file, which opens offline."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

from sweeps.execution.runner import Progress
from sweeps.reading.errors import InputError, missing_extra
from sweeps.storage.store import Store
from workflows.page.payload import payload

LARGEST_FILE = 15_000_000
_MOST_VALUES = 1_200_000
_SCRIPTS = ("data.js", "shape.js", "views.js", "page.js")


def _parts() -> dict[str, str]:
    spec, here = find_spec("bokeh"), Path(__file__).parent
    if spec is None or spec.origin is None:
        raise missing_extra("page", "an HTML page")
    static = Path(spec.origin).parent / "server" / "static" / "js"
    bundles = [static / f"bokeh{part}.min.js" for part in ("", "-widgets", "-tables", "-api")]
    files = {"page": [here / "page.html"], "bokeh": bundles, "script": [here / n for n in _SCRIPTS]}
    return {key: "\n".join(f.read_text("utf-8") for f in paths) for key, paths in files.items()}


def write_page(store: Store, path: Path, progress: Progress = None) -> None:
    parts, budget = _parts(), _MOST_VALUES
    while budget:
        facts = payload(store, budget, progress)
        # No text can end the script element once its "<" are escaped.
        parts["data"] = json.dumps(facts, allow_nan=False).replace("<", "\\u003c")
        page = re.sub(r"/\* (bokeh|script|data) \*/", lambda m: parts[m[1]], parts["page"]).encode()
        if len(page) <= LARGEST_FILE:
            path.write_bytes(page)
            return
        budget = int(0.9 * min(budget, facts["count"]) * LARGEST_FILE / len(page))
    raise InputError("this store's text alone is too large for a page: export it as .zarr.zip")
