"""Write reference.md from the docstrings of the public interface: `make reference`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import escape_core
import sweeps
import workflows

PAGE = Path(__file__).with_name("reference.md")


def _signature(thing: Any) -> str:
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f"({thing.__base__.__name__})"
    bare = [
        each.replace(annotation=inspect.Parameter.empty)
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(bare))


def _markdown(thing: Any) -> str:
    text = (inspect.getdoc(thing) or "").replace("``", "`")
    summary, *sections = re.split(r"\n*^(\w+)\n-+\n", text, flags=re.MULTILINE)
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
        else:
            entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, re.MULTILINE)
            parts.append("\n".join(f"- `{name}`: {' '.join(own.split())}" for name, own in entries))
    return "\n\n".join(parts)


def _entries() -> Iterator[str]:
    yield "# Python reference\n\n`make reference` writes this page from the docstrings."
    for package in (escape_core, sweeps, workflows):
        yield f"## {package.__name__}"
        for name in package.__all__:
            thing = getattr(package, name)
            answers = thing in (escape_core.Solution, escape_core.Flow)
            yield f"### {name}"
            if not answers:
                call = textwrap.fill(name + _signature(thing), 90, subsequent_indent="    ")
                yield f"```text\n{call}\n```"
            yield _markdown(thing)
            members = vars(thing) | {"solver": thing.solver} if answers else {}
            for own, method in members.items():
                if callable(method) and not own.startswith("_"):
                    yield f"**`{own}{_signature(method)}`**\n{_markdown(method)}"


def page() -> str:
    return "\n\n".join(_entries()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
