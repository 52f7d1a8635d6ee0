"""Lay out sections of prose and tables, as text, HTML and LaTeX."""

import html
import textwrap

import pandas as pd

from jaxtvp._results.latex import escape, tabular

Section = list[str | pd.DataFrame]
_WIDTH = 88


class Summary(str):
    """Text that a notebook shows as HTML."""

    _sections: dict[str, Section]

    def as_latex(self) -> str:
        """The same as LaTeX, for the body of a document. It needs no package."""
        blocks = []
        for title, parts in self._sections.items():
            blocks.append(rf"\subsection*{{{escape(title)}}}")
            blocks += [escape(part) if isinstance(part, str) else tabular(part) for part in parts]
        return "\n\n".join(blocks) + "\n"

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<div>{''.join(_as_html(*section) for section in self._sections.items())}</div>"


def lay_out(sections: dict[str, Section]) -> Summary:
    summary = Summary("\n\n".join(_as_text(*section) for section in sections.items()))
    summary._sections = sections
    return summary


def _as_text(title: str, parts: Section) -> str:
    body = [
        textwrap.fill(part, _WIDTH, break_on_hyphens=False)
        if isinstance(part, str)
        else part.to_string()
        for part in parts
    ]
    return "\n".join([title, "-" * len(title), *body])


def _as_html(title: str, parts: Section) -> str:
    body = [
        f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.to_html(border=0)
        for part in parts
    ]
    # Notebooks typeset what lies between two dollar signs, unless an element splits them.
    return f"<h4>{html.escape(title)}</h4>{''.join(body)}".replace("$", "<span>$</span>")
