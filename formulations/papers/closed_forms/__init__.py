"""Closed forms as plain functions. They share no code with the Pyomo model, so each checks the other."""
