"""Solvers. They read the Pyomo model they are handed, and know no paper."""
