"""MkDocs's hooks: the notebooks as pages, each example's output, and mathematics as MathML."""

import hashlib
import html
import logging
import re

import nbformat
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url
from pygments.formatters import HtmlFormatter

from manual import examples, notebooks

_FIRST_PAGE = "tutorial.md"
_TO_A_NOTEBOOK = re.compile(r"\]\((?:\.\./)*(?:notebooks/)?([\w-]+)\.ipynb")
_FORMULA = re.compile(
    r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<tex>.*?)\\[)\]]</(?P=tag)>', re.DOTALL
)
_log = logging.getLogger("mkdocs.hooks.manual")  # a warning here fails a strict build


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Open with the tutorial, and add the notebooks and the colours of code."""
    tutorial = files.src_uris[_FIRST_PAGE]
    files.remove(tutorial)
    place = config.docs_dir, config.site_dir, config.use_directory_urls
    files.append(File(_FIRST_PAGE, *place, dest_uri="index.html"))
    for path in notebooks.PATHS:
        whole = notebooks.read(path)
        solved = f"{path.stem}-solutions"
        link = f"[With its solutions]({solved}.md)"
        _add_notebook(notebooks.without_solutions(whole), path.stem, link, files, config)
        _add_notebook(whole, solved, f"[Without solutions]({path.stem}.md)", files, config)
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "code.css", content=colours))
    return files


def _add_notebook(
    notebook: nbformat.NotebookNode, stem: str, link: str, files: Files, config: MkDocsConfig
) -> None:
    """As a page and as a download. Those with solutions stay out of the menu."""
    uri = f"notebooks/{stem}.md"
    text = notebooks.as_markdown(notebook, lambda png: _picture(png, None, uri, files, config))
    text = text.replace("# ", f"# {int(stem[:2])}. ", 1).replace("](../docs/", "](../")
    download = f'<a href="{stem}.ipynb" download>Download this notebook</a>'
    is_listed = not stem.endswith("-solutions")
    inclusion = InclusionLevel.INCLUDED if is_listed else InclusionLevel.NOT_IN_NAV
    content = f"{text}\n\n{download} | {link}\n"
    files.append(File.generated(config, uri, content=content, inclusion=inclusion))
    files.append(
        File.generated(config, f"notebooks/{stem}.ipynb", content=nbformat.writes(notebook))
    )


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Run the examples, and point links to notebooks at their pages."""
    uri = page.file.src_uri
    if not uri.startswith("notebooks/"):
        markdown += "\n"
        for fault in examples.stale(markdown):
            _log.warning("%s: %s", uri, fault)
        markdown = examples.with_outputs(
            markdown, lambda png, caption: _picture(png, caption, uri, files, config)
        )
    return _TO_A_NOTEBOOK.sub(
        lambda found: "](" + get_relative_url(f"notebooks/{found[1]}.md", uri), markdown
    )


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the formulas, so that a browser needs neither a script nor a network."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found["tag"] == "div" else "inline"
        mathml = convert(html.unescape(found["tex"]), display=display)
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # the converter passes these on as text
            _log.warning("%s: the command %s cannot be typeset.", page.file.src_uri, unknown[0])
        # It also takes the tilde for a letter, and runs "log" into its argument.
        mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x223C;</mo>")
        return mathml.replace("<mi>log</mi>", '<mi>log</mi><mspace width="0.17em"/>')

    return _FORMULA.sub(typeset, content)


def _picture(png: bytes, caption: str | None, page: str, files: Files, config: MkDocsConfig) -> str:
    """Add a picture to the site, and return the Markdown that shows it on a page."""
    uri = f"output/{hashlib.sha256(png).hexdigest()[:16]}.png"
    if uri not in files.src_uris:
        files.append(File.generated(config, uri, content=png, inclusion=InclusionLevel.INCLUDED))
    return f"![{caption or 'The figure that the code above draws'}]({get_relative_url(uri, page)})"
