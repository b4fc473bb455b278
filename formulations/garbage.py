"""Modules and models are many small objects that live long, so looking for garbage among them mostly finds none."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def collect_rarely() -> tuple[int, int, int]:
    """Returns the thresholds that held before. A collector that is switched off stays off."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS), *usual[1:])
    return usual
