"""Many solves at once. Each study returns a DataFrame."""
