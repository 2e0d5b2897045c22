"""The documentation site: `make docs` builds it, and fails on a broken link."""

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "escape-sweeps"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the tutorial, and compare its outputs

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False

# Browsers typeset MathML themselves, so the site needs no script from elsewhere.
html_math_renderer = "mathml"


def _visit_math(writer, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    # The padding keeps a tall formula from getting a scroll bar.
    style = ' style="padding: 0.3em 0"' if display == "block" else ""
    writer.body.append(convert(node.astext(), display=display).replace("<math", f"<math{style}", 1))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))
