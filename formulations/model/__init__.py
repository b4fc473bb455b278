"""The general model as a Pyomo GDP. Nothing here imports a solver."""
