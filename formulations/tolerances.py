"""Every tolerance, once, with its reason. Each is relative unless it says otherwise."""

# The model

# The open side of a threshold, such as a tier's upper end, stops this far short of it. It exceeds SNAP and
# HELD_ROOM, so that rounding never carries a policy across.
OPEN_MARGIN = 5e-8
# In years or in the quantity's own unit. It gives a tie to one side of a kink, so that no case is a copy of another.
TIE_BREAK = 1e-12
# Stock lasts at least this part of the cycle. At exactly 0, the constraints on it would have no interior.
LEAST_STOCKED_SHARE = 1e-9
# In its own unit. A law whose spread depends on decisions keeps at least this, since its formulas divide by it.
LEAST_SPREAD = 1e-9
# Added to a square or a rate that may be exactly 0, to keep a power or a quotient defined. No term can notice it.
NEARLY_ZERO = 1e-60

# The compiler

# Comparisons of parameters absorb their rounding and nothing more. Twice this covers TIE_BREAK, and once does not.
PARAMETER_ROUNDING = 6e-13
# Two numbers in a formula whose sum is smaller than this, some 20 units in the last place, cancel.
CANCELLED = 4e-15
# Values held from an earlier stage met their constraints to ACCEPTED_VIOLATION, and are given this much room.
HELD_ROOM = 1e-9
# The argument of a root or a logarithm stays this far inside its domain, where the slope is finite.
DOMAIN_MARGIN = 1e-11
# A bound beyond this is no bound. Instances hold numbers up to 1e30.
AS_GOOD_AS_INFINITE = 1e50

# The search. Violations are in the solver's scale, in which a tenth of a row's size is 1.

IPOPT_TOLERANCE = 1e-9
# What Newton's method aims for, and the most that a finished point may have.
FEASIBLE = 1e-11
ACCEPTED_VIOLATION = 10 * FEASIBLE
# Ipopt's own point stands if Newton's method cannot improve on it, and it is this feasible.
IPOPT_VIOLATION = 1e-8
# A grid point that misses a constraint by less counts as feasible. The feasibility phase then closes the rest.
GRID_VIOLATION = 1e-7
# The scan solves an equality for one variable to this accuracy.
GRID_ROOT = 1e-8
# An answer that misses a constraint by more is wrong, not just inexact.
GROSS_VIOLATION = 1e-4
# An NLP that is infeasible by less than this can look feasible to the grid and to Ipopt.
NEAR_MISS = 1e-3
# Newton's method has arrived when its step, or the gain that it predicts, is at the level of rounding.
SETTLED_STEP = 1e-10
SETTLED_GAIN = 1e-15
# Curvature more negative than this marks a saddle, not a peak.
SADDLE_CURVATURE = 1e-7
# Polishing onto the constraints may gain this much. If it gains more, the solver had not solved the NLP.
POLISHING_GAIN = 1e-4
# A local solve that ends this far below its own feasible start has gone astray.
ASTRAY = 1e-6
# Objectives this close are equal, and the first case wins.
TIE = 1e-12
# Two methods that found the same optimum agree to this.
SAME_OPTIMUM = 1e-9
# An integer variable this close to a whole number is whole.
WHOLE = 1e-11
# An order of 2499.9999999999995 is reported as the 2500 at which its tier starts.
SNAP = 1e-10
# A limit with less slack binds. Conditions and ceil() read a value this close to their edge as on it.
BINDS = 1e-9

# Games

# The leader's and the players' moves are located to this part of their range.
MOVE_ACCURACY = 1e-8
# A deviation that gains less does not pay. Replies are exact to about ACCEPTED_VIOLATION.
DEVIATION_GAIN = 1e-8

# Members

# A shared limit may be missed by this part of its size.
SHARED_LIMIT = 1e-9
# Branching stops when the plan is this close to its bound. A gap beyond the second is reported.
CLOSED_GAP, REPORTED_GAP = 2e-8, 1e-6
# Two Gauss rules over the outcomes of a law must give objectives this close.
MEAN_OVER_OUTCOMES = 2e-7
# Shared decisions and dates are located to this.
LOCATED = 1e-8

# Closed forms

# A sum that is this small beside its parts is 0, so a form that would divide by it takes its limit.
SAME_NUMBER = 1e-12
# A limit this close to a case's best policy may bind there. A solution must give that policy to within this.
ON_A_LIMIT = 1e-6
# What the limits that bind may leave unexplained of the objective's slope, beside the slopes of its terms.
LEVEL_SLOPE = 1e-5
# A script is written only if its objective is the solver's to within this.
SCRIPT_AGREES = 2e-7

# Checks of an answer

# Pyomo's arithmetic and ours round differently, and a snapped value moves by SNAP.
CHECKED_VIOLATION = 1e-7
CHECKED_PROFIT = 1e-8
# A report calls a point stationary if a relative change in any variable moves the Lagrangian by no more than this.
STATIONARY = 1e-6
# What a MINLP solver's own answer may miss its constraints by.
OUTSIDE_VIOLATION = 1e-5
# A MINLP solver's answer stands for the policies this close to it.
OUTSIDE_NEIGHBOURHOOD = 1e-3
# The gap that MINLP solvers are asked for, and that a proof reaches by default.
DEFAULT_GAP = 1e-4
# The adaptive integrator's own accuracy.
INTEGRATOR = 1e-11
# The quadrature is refined while a term differs from the integrator's by more than the first of these.
# An answer is withheld if its profit differs by more than the second.
QUADRATURE_TERM = 4e-9
QUADRATURE_PROFIT = 1e-7
# A limit in t is broken if it is missed by this part of its usual size. At the ends of a span the model holds it
# itself, and only the error of its quadrature shows there.
BROKEN_INSIDE = 1e-7
BROKEN_AT_AN_END = 1e-6
# A limit decides the optimum if a relative change in it moves the objective by more than this part of that change.
DECIDING = 1e-9
# A closed form is shown only if each term agrees with the integrator to this part of the turnover.
CLOSED_FORM = 1e-7
# A formula's claim matches to this. A number with digits finer than the second was never rounded.
CLAIMED_BY_FORMULA = 1e-6
UNROUNDED = 1e-13
# A printed figure may be off by one unit of its last digit if that unit is at most this part of it.
FINE_FIGURE = 0.01
# A policy that earns as much as the optimum is another optimum if it lies this far from it.
DISTINCT_POLICY = 1e-2
# A documented difference from a paper holds only while the computed figure stays this close to the recorded one.
RECORDED_FIGURE = 1e-6
# Periods and prices given to `evaluate` that are this close to an option's are that option's, rounded.
SAME_OPTION = 1e-3

# The proof

# Some 40 units in the last place: far above the error of a NumPy operation, or of a sum of a few dozen.
ROUNDING = 1e-14
# Anything smaller may have been flushed to 0.
UNDERFLOW = 1e-300
# Room for the rounding in the few operations that give an edge of the region, or of a narrowed box.
EDGE_ROUNDING = 1e-9
