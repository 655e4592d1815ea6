"""Render the site's mathematics as MathML when it is built, so that it needs no script."""

import html
import re
import textwrap

import griffe
from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_DIRECTIVE = re.compile(r"\.\. math::\n\n((?: +.*(?:\n|$))+)")


class Docstrings(griffe.Extension):
    """Rewrite the docstrings' formulas as Markdown's, and find the distributions' arguments."""

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Let ``__new__`` stand for the constructor, as it does in a PyMC distribution."""
        if "__new__" in cls.members and "__init__" not in cls.members:
            parameters = cls.members["__new__"].parameters
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Rewrite one docstring."""
        if obj.docstring is not None:
            text = _DIRECTIVE.sub(
                lambda found: f"$$\n{textwrap.dedent(found[1])}$$\n", obj.docstring.value
            )
            obj.docstring.value = re.sub(r":math:`(.+?)`", r"$\1$", text)


def _rendered(found: re.Match) -> str:
    tag, formula = found[1], html.unescape(found[2])
    mathml = convert(formula, display="block" if tag == "div" else "inline")
    if unknown := re.search(r">(\\\w+)<", mathml):
        raise ValueError(f"{unknown[1]} cannot be rendered, in {formula}")
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'


def on_page_content(page_html: str, **_: object) -> str:
    """Replace each formula on a page."""
    return _FORMULA.sub(_rendered, page_html)
