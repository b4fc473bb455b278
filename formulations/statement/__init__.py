"""The model, stated once as data. This is the only place that knows inventory theory, and it knows no Pyomo."""
