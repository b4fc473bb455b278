"""Instances: their schema, units and files. Nothing here imports Pyomo."""
