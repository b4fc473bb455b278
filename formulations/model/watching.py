"""Parameters and variables that note when their values are read or set, for models that many rows share."""

from typing import Any

from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import ScalarVar

# The id() of whatever has been read or set since this was last cleared.
touched: set[int] = set()
_OF_A_PARAMETER = frozenset({"value", "set_value", "_value", "extract_values", "__getstate__", "__deepcopy__"})
# A variable's starting value and search box are estimated from all of the data.
_OF_A_VARIABLE = _OF_A_PARAMETER | {"lb", "ub", "lower", "upper", "bounds", "fix", "unfix"}


class WatchedParameter(ScalarParam):
    def __getattribute__(self, name: str) -> Any:
        if name in _OF_A_PARAMETER:
            touched.add(id(self))
        return super().__getattribute__(name)


class WatchedVariable(ScalarVar):
    def __getattribute__(self, name: str) -> Any:
        if name in _OF_A_VARIABLE:
            touched.add(id(self))
        return super().__getattribute__(name)
