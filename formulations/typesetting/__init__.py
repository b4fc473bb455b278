"""Pages of text, equations, tables and figures, set in LaTeX, HTML or Word."""
