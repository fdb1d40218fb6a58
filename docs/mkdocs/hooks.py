"""What MkDocs adds to the pages before it renders them. Nothing here needs a script or the network in the browser."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from experiments.scenario.reference import reference_page

GLOSSARY = Path(__file__).parents[1] / "glossary.md"
_EQUATION = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
_ABBREVIATION = re.compile(r"^\| \*\*(.+?)\*\* \| (.+?)[.:]", re.MULTILINE)


def with_mathml(markdown: str) -> str:
    """Turn each line of a `math` block from LaTeX into MathML, which browsers draw by themselves."""

    def drawn(block: re.Match[str]) -> str:
        lines = (convert(line.removesuffix(r"\\"), display="block") for line in block[1].splitlines())
        return f'<div class="equations">{"".join(lines)}</div>'

    return _EQUATION.sub(drawn, markdown)


def tooltips() -> str:
    """The glossary's abbreviations, in the form that makes Markdown spell them out under the pointer."""
    table = GLOSSARY.read_text(encoding="utf-8").partition("## Abbreviations")[2]
    return "".join(f"\n*[{short}]: {long}" for short, long in _ABBREVIATION.findall(table))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "scenario-reference.md", content=reference_page()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return f"{with_mathml(markdown)}\n{tooltips()}"
