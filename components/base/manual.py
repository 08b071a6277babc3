"""Turn the installed manual into local web pages, for Builder's Help buttons.

A stimulus PC is often offline, and Windows has no program for Markdown. So the pages that were
installed with phasekit are turned into HTML in `~/.phasekit/manual`.
"""

import functools
import re
from html import escape
from pathlib import Path

from markdown_it import MarkdownIt

from phasekit.core.files.writer import write_file

# The top of a clone, or the installed package. Both hold these folders.
_ROOT = Path(__file__).parents[2]
_SOURCES = (
    "CONTRIBUTING.md",
    "docs/**/*.md",
    "experiments/*/README.md",
    "examples/*/README.md",
    "examples/*.py",
)
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:55rem;margin:2rem auto;padding:0 1rem}"
    "table{border-collapse:collapse}th,td{padding:.3rem .6rem;border-bottom:1px solid #d5dade;"
    "text-align:left;vertical-align:top}pre{background:#f3f4f5;padding:.8rem;overflow-x:auto}"
    "img{max-width:100%}"
)


def page_url(name: str) -> str:
    """Return the address of a page of `docs`, such as `components/marker.md`, or else the index."""
    source = _ROOT / "docs" / name
    if not source.is_file():  # A lab's own component.
        source = _ROOT / "docs" / "components" / "README.md"
    folder = Path.home() / ".phasekit" / "manual"
    try:
        _write_pages(folder)
    except OSError:
        return source.as_uri()
    return (folder / f"{source.relative_to(_ROOT)}.html").as_uri()


@functools.cache
def _write_pages(folder: Path) -> None:
    sources = {path.resolve() for pattern in _SOURCES for path in _ROOT.glob(pattern)}
    for source in sources:
        page = folder / f"{source.relative_to(_ROOT.resolve())}.html"
        page.parent.mkdir(parents=True, exist_ok=True)
        write_file(page, _render(source, sources))


def _render(source: Path, sources: set[Path]) -> str:
    def link(found: re.Match[str]) -> str:
        target = (source.parent / found[2]).resolve()
        return f'{found[1]}="{found[2] + ".html" if target in sources else target.as_uri()}'

    def heading(found: re.Match[str]) -> str:
        words = re.sub(r"<.*?>|&\w+;|[^\w -]", "", found[2].lower())
        return f'<h{found[1]} id="{words.replace(" ", "-")}">{found[2]}'

    text = source.read_text("utf-8")
    if source.suffix == ".py":
        body = f"<pre>{escape(text)}</pre>"
    else:
        body = MarkdownIt().enable("table").render(text)
        body = re.sub(r'(href|src)="(?!\w+:)([^"#]+)', link, body)
        body = re.sub(r"<h(\d)>(.*)(?=</h)", heading, body)
    head = f'<meta charset="utf-8"><title>phasekit: {source.stem}</title><style>{_STYLE}</style>'
    return f'<!doctype html><html lang="en">{head}{body}</html>'
