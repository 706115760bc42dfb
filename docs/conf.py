"""The manual's site. `make docs` builds it."""

import re

project = "fasttomo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "fasttomo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
myst_heading_anchors = 4
smartquotes = False  # quoted arguments must survive being copied

default_role = "literal"  # docstrings mark code as Markdown does
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True


def escape_bars(app, what, name, thing, options, lines):
    """Outside code and examples, the bars of kets and absolute values are no substitutions."""
    is_example = False
    for at, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example:
            lines[at] = re.sub(r"(`[^`]*`)|\|", lambda match: match[1] or r"\|", line)


def hide_private_arguments(app, what, name, thing, options, signature, returns):
    """Users do not call a constructor whose arguments are private."""
    return ("", None) if signature and signature.startswith("(_") else None


def skip_tuple_fields(app, what, name, thing, skip, options):
    """The fields of a named tuple are described under its attributes."""
    return True if (getattr(thing, "__doc__", None) or "").startswith("Alias for field") else None


def setup(app):
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("autodoc-skip-member", skip_tuple_fields)
