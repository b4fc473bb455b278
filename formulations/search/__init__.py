"""Finding the optimum of one stage, which is one party's problem with the other decisions held.

Read it in this order:

- parametrised.py runs the steps below for any number of rows of parameter values, and gives each a status.
- branching.py goes through the cases, and branches on whole numbers.
- peaks.py finds every peak in one box of one case: scan.py samples it, with grid.py, limit_lines.py and
  highest_price.py, and local.py climbs from the samples. at_bounds.py tries each bound of a user's variable.
- local.py is a short list of attempts, by Newton's method (newton.py, step.py) and then by Ipopt (ipopt.py).
  feasibility.py finds a start that keeps the constraints, and optimality.py tests where an attempt has ended.
- unboundedness.py judges an optimum that lies far out, and deciding.py finds the limits that decide it.

An NLP here is one case of one row. batch.py holds many alike as arrays, and box.py their ranges.
"""
