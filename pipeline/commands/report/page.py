"""Writing the page. All text from records travels as JSON, and the page's scripts never parse it as HTML."""

import base64
from hashlib import sha256
from importlib.resources import files
from string import Template
from typing import BinaryIO

import msgspec

from pipeline.cases.collection import AlertCollection
from pipeline.commands.report.contents import Run, page_contents

_STYLES = ("page.css", "pictures.css", "print.css")
_SCRIPTS = (
    *("elements.js", "text.js", "model.js"),
    *("flows.js", "layout.js", "picture.js", "timeline.js"),
    *("notices.js", "tables.js", "reasons.js", "scores.js", "alerts.js", "export.js", "case.js"),
    *("overview.js", "main.js"),
)
"""They are joined into one script, in which each uses only those before it."""


def write_page(file: BinaryIO, collection: AlertCollection, run: Run) -> None:
    """Write one file that needs no network, and whose policy lets only its own script and style apply."""
    css, js = _assets(*_STYLES), '"use strict";\n' + _assets(*_SCRIPTS)
    data = msgspec.json.encode(page_contents(collection, run)).decode().replace("<", "\\u003c")
    template = Template(_assets("page.html"))
    file.write(
        template.substitute(css=css, css_hash=_hash(css), js=js, js_hash=_hash(js), data=data).encode()
    )
    file.flush()


def _assets(*names: str) -> str:
    folder = files(__package__) / "assets"
    return "\n".join((folder / name).read_text("utf-8") for name in names)


def _hash(text: str) -> str:
    return base64.b64encode(sha256(text.encode()).digest()).decode()
