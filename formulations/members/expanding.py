"""An instance with members, with each member stated in full."""

from typing import Any

from formulations.errors import UnsupportedError
from formulations.instance import keys, structure
from formulations.instance.schema import Composite
from formulations.members.coupling import Coupling
from formulations.members.groups import group_of
from formulations.members.horizons import as_cycles
from formulations.members.reading import dotted
from formulations.members.shared import OURS
from formulations.papers import registry
from formulations.statement.expansion import Expansion


def expanded(instance: Composite) -> dict[str, Any]:
    """What all members have in common stands once, and each row has the rest."""
    data = instance.to_dict()
    group = group_of(data)
    if group.horizon and instance.shortages:
        raise UnsupportedError(
            "a [horizon] with [shortages] cannot be expanded, since `date` depends on the built-in shortage"
        )
    coupling, rows = Coupling(as_cycles(group) if group.horizon else group), []
    ours = [
        *coupling.stand_ins,
        *(["definitions.date"] if "date" not in data.get("definitions", ()) and group.horizon else []),
    ]
    for member in coupling.group.members:
        alone = coupling.instance_of(member, coupling.stand_ins)
        form, numbers = structure.split(alone)
        statement = registry.statement_of(form).of_one_cycle
        stated = Expansion(alone, statement, numbers).data if alone.has_cycle else alone.to_dict()
        flat = dict(dotted(keys.changed(stated, dict.fromkeys(ours))))
        rows.append({key: value for key, value in flat.items() if f".{OURS}" not in key and value is not None})
    common = {key: value for key, value in rows[0].items() if all(row.get(key) == value for row in rows)}
    found = keys.changed({key: data[key] for key in keys.MEMBER_KEYS if key in data}, common)
    if group.horizon:
        return keys.changed(found, {"bounds.cycles": keys.read(data, "bounds.cycles")})
    labels = (
        {"name": member.name, **({"weight": member.weight} if group.kind == "scenarios" else {})}
        for member in group.members
    )
    return found | {
        group.kind: [
            label | {key: row[key] for key in row if key not in common} for label, row in zip(labels, rows, strict=True)
        ]
    }
