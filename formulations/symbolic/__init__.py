"""The statement in SymPy: closed forms for output, never for solving."""
