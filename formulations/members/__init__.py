"""Models with members: items or buyers, the cycles of a horizon, and scenarios.

The model is stated for one member, and is never copied into one large problem. Read it in this order:

- reading.py gives the members, each as its changes to the instance.
- coupling.py reads [shared], and says how it ties the members together: through shared decisions, and through sums.
- pricing.py solves all members, as the rows of a study, for given shared decisions and a price on each sum.
- multipliers.py finds the prices at which the shared limits hold. branching.py closes the gap that tiers can leave.
- common_decisions.py searches the few shared decisions from the points of starts.py.
- planning.py puts these steps together.
- horizons.py cuts a horizon into cycles. proving.py adds up the members' proven bounds.
- whole_model.py is the one Pyomo model that `build` returns, and polishing.py runs Ipopt on it.
"""
