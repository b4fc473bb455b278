"""Which solver a name or an object stands for, and how to get one that is missing."""

import importlib.util
import sys
from dataclasses import dataclass, field, replace
from typing import Any

import casadi

from formulations.errors import InputError
from formulations.search.ipopt import CasadiIpopt, Cyipopt, LocalSolver, Settings, cyipopt_module, default_solver
from formulations.search.parametrised import Review
from formulations.tolerances import DEFAULT_GAP

# For MINLP solvers, which may otherwise never close the gap on these models.
DEFAULT_TIME_LIMIT = 60.0


def _extra(name: str) -> str:
    return f'run `pip install ".[{name}]"` in the tradecredit checkout'


_NO_WHEEL = "use Python 3.13 or older, or run `conda install -c conda-forge cyipopt`; casadi serves in its place"
# Each name's role, and how to get the solver.
KNOWN = {
    "cyipopt": ("NLP, default", _extra("cyipopt") if sys.version_info < (3, 14) else _NO_WHEEL),
    "casadi": ("NLP", "reinstall casadi, which includes Ipopt"),
    "scip": ("MINLP, global", _extra("scip")),
    "bonmin": ("MINLP", "install a build of casadi that includes Bonmin"),
    "gdpopt": ("GDP", "reinstall pyomo, which includes GDPopt"),
    "ipopt": ("NLP", "put an ipopt program on the PATH, for instance with `conda install -c conda-forge ipopt`"),
    "baron": ("MINLP, global", "get a licence from The Optimization Firm and put baron on the PATH"),
    "couenne": ("MINLP, global", "put a couenne program from COIN-OR on the PATH"),
    "gurobi": ("MINLP, global", "run `pip install gurobipy`; large models need a licence"),
    "knitro": ("MINLP", "get a licence from Artelys and put knitroampl on the PATH, or install its Python package"),
    "closed-form": ("formulas", "reinstall tradecredit"),
    "paper": ("the papers' procedure", "reinstall tradecredit"),
}
_PYOMO_NAMES = {"scip": ("scip_direct",), "gurobi": ("gurobi_direct_minlp",), "knitro": ("knitro_direct", "knitroampl")}
_GLOBAL = ("scip", "baron", "couenne", "gurobi", "antigone", "maingo")
_MINLP = (*_GLOBAL, "bonmin", "knitro", "gams", "xpress", "shot")
_ASSUME_CONVEXITY = ("gdpopt.", "mindtpy")


@dataclass(frozen=True)
class SolverChoice:
    name: str
    local: LocalSolver
    local_settings: Settings
    review: Review | None = None
    notes: list[str] = field(default_factory=list)


def _missing(name: str) -> InputError:
    family = next((known for known in KNOWN if name.startswith(known)), None)
    if family is None:
        return InputError(f"Pyomo finds no solver named {name}; the usual ones are {', '.join(KNOWN)}")
    return InputError(f"the solver {name} is not installed; to get it, {KNOWN[family][1]}")


def _from_pyomo(name: str) -> Any:
    import pyomo.environ as pyo

    from formulations.backends.pyomo_solvers import quiet_pyomo

    if name.startswith("scip") and importlib.util.find_spec("pyscipopt") is None and name != "scip":
        raise _missing(name)
    for spelling in (*_PYOMO_NAMES.get(name, ()), name):
        with quiet_pyomo():
            try:
                solver = pyo.SolverFactory(spelling)
                if solver.available(exception_flag=False):
                    return solver
            except Exception:  # A missing solver's interface fails in many ways.
                continue
    raise _missing(name)


def is_closed_form(solver: Any) -> bool:
    return isinstance(solver, str) and solver.strip().lower().replace("_", "-") == "closed-form"


def choose(solver: Any, reformulation: str | None, settings: Settings) -> SolverChoice:
    name = solver.strip().lower() if isinstance(solver, str) else solver
    if name is None or (isinstance(name, str) and name in ("cyipopt", "casadi", "paper")):
        if reformulation:
            raise InputError(f"reformulation = {reformulation} is for MINLP solvers; choose one, such as scip")
        return _built_in(name, settings)
    from formulations.backends import cross_check, minlp, pyomo_solvers

    if reformulation not in (None, *minlp.REFORMULATIONS):
        raise InputError(f"reformulation = {reformulation!r} must be bigm or hull")
    method = reformulation or "bigm"
    solve: minlp.WholeSolver
    if not isinstance(name, str):
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a name or a Pyomo solver, not {type(solver).__name__}")
        name = str(getattr(solver, "name", None) or type(solver).__name__).lower()
    elif name == "gdpopt" or (name == "bonmin" and casadi.has_nlpsol("bonmin")):
        solver = None
    elif not name.startswith(_ASSUME_CONVEXITY):
        solver = _from_pyomo(name)
    if name.startswith(_ASSUME_CONVEXITY) or "mindtpy" in name:
        raise InputError(f"{name} can cut off the optimum of these nonconvex models; use gdpopt, which enumerates")

    if solver is None:
        solve = minlp.gdpopt if name == "gdpopt" else minlp.bonmin(method)
    elif reformulation or any(family in name for family in _MINLP):
        solve = minlp.through_pyomo(name, solver, method, {"limits/gap": DEFAULT_GAP} if "scip" in name else {})
    else:
        return SolverChoice(name, pyomo_solvers.PyomoLocal(name, solver, settings), settings)
    timed = replace(settings, time_limit=settings.time_limit or DEFAULT_TIME_LIMIT)
    review = cross_check.WholeModel(name, solve, timed, any(family in name for family in _GLOBAL))
    return SolverChoice(name, default_solver(Settings()), Settings(), review=review)


def _built_in(name: str | None, settings: Settings) -> SolverChoice:
    if name == "casadi":
        return SolverChoice(name, CasadiIpopt(settings), settings)
    if name == "cyipopt" and not cyipopt_module():
        raise _missing(name)
    local = default_solver(settings)
    notes = [] if isinstance(local, Cyipopt) else ["cyipopt is not installed, so CasADi's Ipopt was used in its place."]
    if name == "paper":
        from formulations.backends.cross_check import raise_until_profit_falls

        return SolverChoice(name, local, settings, raise_until_profit_falls, notes)
    return SolverChoice(local.name, local, settings, notes=notes)
