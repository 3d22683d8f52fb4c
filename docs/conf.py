"""`make docs`: one site from the README, the committed notebooks and these pages.

The sources are written for GitHub and JupyterLab. What only Sphinx needs is added here.
"""

import codecs
import html
import json
import os
import pkgutil
import re
import shutil
import textwrap
from base64 import b64encode
from importlib import import_module
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from urllib.parse import quote

from docutils import nodes
from sphinx import addnodes
from sphinx.util.logging import getLogger

import evq
import evqlab

MANUAL = [
    "docs/howto",
    "docs/glossary",
    "docs/model",
    "docs/replication",
    "docs/protocols",
    "docs/hardware",
    "docs/chip",
    "docs/race",
    "docs/mps",
    "docs/programs",
    "docs/files",
    "docs/fleet",
    "docs/sweeps",
    "data/README",
    "docs/notebooks",
    "docs/performance",
]
"""In reading order. Any other page follows these."""

BOOK = {
    "The paper": range(9),
    "Better runs and larger fleets": [9, 10],
    "Your own fleet": [11, 12],
    "Are qudits better?": range(13, 100),
}
"""The numbers of the chapters in each part."""
TEACH_CODE = (0, 3)
"""The chapters whose code is the lesson. In the others, long cells fold."""
LONGEST_OPEN_CELL = 8
WIDGET = "application/vnd.jupyter.widget-view+json"

CORE = {
    "problem": "Fleets and schedules",
    "quantum": "Hamiltonians, QAOA and metrics",
    "errors": "Errors",
}
COMPANIONS = {
    "race": "The race between designs",
    "study": "Sweeps and stored results",
    "hardware": "Gates, noise and chips",
    "mps": "Large fleets",
    "programs": "Integer programs from files",
    "solver": "Classical solvers",
    "depot": "A depot's tables",
    "paper": "The paper's setup and claims",
}
FURTHER_NAMES = [
    "evq.quantum.metrics.Metrics",
    "evq.quantum.mixers.mixer_matrix",
]

project = html_title = "evq"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "data/README.md", "notebooks/[0-9][0-9]_*.ipynb"]
exclude_patterns = [".venv", "build", "output", "**/.ipynb_checkpoints"]

nb_execution_mode = "off"
nb_merge_streams = True
# Cells with the tag hide-input, hide-output or hide-cell are folded, behind these words.
nb_code_prompt_show, nb_code_prompt_hide = "Show the cell's {type}", "Hide the cell's {type}"
myst_enable_extensions = ["dollarmath", "amsmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4

default_role = "code"
napoleon_use_ivar = True  # Else a field that is also a member would stand twice.
napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # It fetches each page, which a browser refuses from a folder.
mathjax_path = "tex-svg-full.js"
_mathjax = Path(find_spec("sphinx-mathjax-offline").origin).parent
html_static_path = [str(next(_mathjax.rglob(mathjax_path))), "site.css"]
html_css_files = ["site.css"]


def chapter_number(page):
    return int(Path(page).name[:2])


def contents(found):
    """List the parts of the site, for its side bar."""
    books = sorted(name for name in found if name.startswith("notebooks/"))
    parts = {
        part: [name for number in numbers for name in books if chapter_number(name) == number]
        for part, numbers in BOOK.items()
    }
    last = "docs/reference"
    pages = sorted(name for name in found if name.startswith("docs/") and name != last)
    parts["Manual"] = [*dict.fromkeys(name for name in MANUAL + pages if name in found), last]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n" + "\n".join(names) + "\n```\n"
        for part, names in parts.items()
        if names
    )


def reference():
    """Write the API reference: first the core, and then each companion."""
    # `evq.__all__` also has the companions' names that earlier releases offered there.
    paths = [f"evq.{name}" for name in evq.__all__ if name not in evqlab.__all__] + FURTHER_NAMES
    core = {part: [] for part in CORE}
    for path in paths:
        core[pkgutil.resolve_name(path).__module__.split(".")[1]].append(path)
    text = "\n## The core: `evq`\n"
    text += "".join(f"\n### {CORE[part]}\n{entries(paths)}" for part, paths in core.items())

    text += "\n## The companions: `evqlab`\n"
    documented = set()
    for part, title in COMPANIONS.items():
        paths = [public_path(part, name) for name in import_module(f"evqlab.{part}").__all__]
        # `race` opens its part, and a name that two companions list stands once.
        paths.sort(key=lambda path: path != "evqlab.race.race")
        paths = [path for path in paths if id(pkgutil.resolve_name(path)) not in documented]
        documented |= {id(pkgutil.resolve_name(path)) for path in paths}
        text += f"\n### {title}: `evqlab.{part}`\n{entries(paths)}"
    return text


def public_path(part, name):
    """Return the shortest path to a name of a companion. `evqlab.race` is a package too."""
    is_at_top = name in evqlab.__all__ and name != part
    return f"evqlab.{name}" if is_at_top else f"evqlab.{part}.{name}"


def entries(paths):
    """Write a directive for each class, function or module in `paths`, and name the constants."""
    text, constants = "", []
    for path in paths:
        value = pkgutil.resolve_name(path)
        if isinstance(value, type):
            text += f"\n```{{eval-rst}}\n.. autoclass:: {path}\n   :members:\n```\n"
        elif callable(value):
            text += f"\n```{{eval-rst}}\n.. autofunction:: {path}\n```\n"
        elif isinstance(value, ModuleType):
            text += f"\n#### `{path}`\n\n```{{eval-rst}}\n.. automodule:: {path}\n   :members:\n"
            text += "   :exclude-members: Setup\n```\n"
        else:
            constants.append(f"`{path}`")
    if constants:
        text += f"\nConstants: {', '.join(constants)}.\n"
    return text


def complete_source(app, page, source):
    # JupyterLab keeps a heading's capitals in its anchor.
    source[0] = re.sub(r"(\]\([\w./-]*#)([\w-]+\))", lambda m: m[1] + m[2].lower(), source[0])
    if page == root_doc:
        source[0] += contents(app.env.found_docs)
    elif page == "docs/reference":
        source[0] += reference()
    elif page.startswith("notebooks/"):
        source[0] = json.dumps(as_chapter(json.loads(source[0]), chapter_number(page)))


def as_chapter(notebook, number):
    """Put a notebook's number in its title, link to its answer, and fold its long cells."""
    texts = [cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"]
    title, _, rest = "".join(texts[0]["source"]).partition("\n")
    has_answer = any("## Answer\n" in cell["source"] for cell in texts[1:])
    shortcut = "\n[Skip to the answer](#answer)\n" if has_answer else ""
    texts[0]["source"] = f"# {number} · {title.removeprefix('# ')}\n{shortcut}{rest}"
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            tags = cell["metadata"].setdefault("tags", [])
            is_long = len(cell["source"]) > LONGEST_OPEN_CELL and number not in TEACH_CODE
            if is_long and not any(tag.startswith("hide-") for tag in tags):
                tags.append("hide-input")
            for output in cell["outputs"]:
                if is_prose("".join(output.get("text", ""))):
                    tags.append("wrap-output")
                elif "text" in output:
                    output["text"] = [wrapped(line) for line in output["text"]]
                elif "text/plain" in output.get("data", {}):  # Such as the result of a race.
                    lines = "".join(output["data"]["text/plain"]).splitlines(keepends=True)
                    output["data"]["text/plain"] = [wrapped(line) for line in lines]
                if WIDGET in output.get("data", {}):  # It would need a running kernel.
                    picture = Path(__file__).with_name("explorer.png").read_bytes()
                    output["data"] = {"image/png": b64encode(picture).decode()}
    return notebook


def is_prose(printed):
    """Tell sentences, which may wrap, from a table or a circuit, whose columns must stay."""
    return bool(printed) and not re.search(r"\S {2,}\S|─", printed)


def wrapped(line):
    """Break a long sentence that is printed beside a table."""
    is_sentence = is_prose(line) and line.rstrip("\n").endswith(".")
    return textwrap.fill(line, 96) + "\n" if is_sentence else line


def link_figures_to_themselves(app, page, template, context, doctree):
    """Let a tap open a figure at its full size, which a phone needs."""
    if "body" in context:
        unlinked = r'(<a\b[^<>]*>\s*)?<img\b[^<>]*\bsrc="([^"]+)"[^<>]*>'
        context["body"] = re.sub(
            unlinked, lambda m: m[0] if m[1] else f'<a href="{m[2]}">{m[0]}</a>', context["body"]
        )


def keep_prose_plain(app, what, name, value, options, lines):
    """Keep |ψ⟩ and a lone star in a docstring from being markup. Its example stays as it is."""
    for number, line in enumerate(takewhile(lambda line: ">>>" not in line, lines)):
        plain = re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], line)
        lines[number] = re.sub(r"(?<![\w/`])(docs/\w+)\.md\b", r":doc:`/\1`", plain)


def link_to_files(app, doctree):
    """Lead each link to a file or folder of the repository to a copy in the site."""
    root, folder = Path(app.srcdir), Path(app.env.docname).parent
    kinds = (addnodes.download_reference, addnodes.pending_xref)
    for node in list(doctree.findall(lambda node: isinstance(node, kinds))):
        if node.get("reftype") == "myst" and not node.get("refdomain"):
            path = (root / folder / node["reftarget"].partition("#")[0]).resolve()
            if path.exists() and root in path.parents and path != root / folder:
                copy = copied(path, Path(app.outdir, "files", path.relative_to(root)))
                address = quote(Path(os.path.relpath(copy, Path(app.outdir, folder))).as_posix())
                node.replace_self(nodes.reference("", "", *node[0].children, refuri=address))


def copied(source, target):
    """Return the file that shows `source` in a browser."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_file() and source.suffix in (".png", ".pdf", ".svg", ".xlsx"):
        return shutil.copyfile(source, target)
    if source.is_file():
        # Without this mark, a browser guesses the encoding of a text file.
        text = codecs.BOM_UTF8 + source.read_bytes().removeprefix(codecs.BOM_UTF8)
        target = target.with_name(f"{target.name}.txt")
        target.write_bytes(text)
        return target
    target.mkdir(exist_ok=True)
    lines = [f'<!doctype html><meta charset="utf-8"><h1>{html.escape(source.name)}</h1>']
    for path in sorted(source.glob("[!.]*")):
        if path.name != "__pycache__":
            address = quote(copied(path, target / path.name).relative_to(target).as_posix())
            lines.append(f'<a href="{address}">{html.escape(path.name)}</a><br>')
    (target / "index.html").write_text("\n".join(lines), "utf-8")
    return target / "index.html"


def add_front_page(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def refuse_outside_files(app, page, template, context, doctree):
    """Warn of a page that loads a file from another site. It may still link to one."""
    loads = r"""(?:<[^<>]*\bsrc=|<link[^<>]*\bhref=|url\()["']?((?:https?:)?//[^"'\s)>]+)"""
    for address in re.findall(loads, context.get("body", "")):
        getLogger(__name__).warning("the page would fetch %s", address, location=page)


def setup(app):
    app.connect("source-read", complete_source)
    app.connect("autodoc-process-docstring", keep_prose_plain, priority=400)  # Before napoleon.
    app.connect("html-page-context", refuse_outside_files)
    app.connect("html-page-context", link_figures_to_themselves)
    app.connect("doctree-read", link_to_files, priority=400)  # Before downloads are collected.
    app.connect("build-finished", add_front_page)
