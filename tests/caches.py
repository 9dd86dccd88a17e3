"""Forgetting what this process has built, so that no test sees another's link."""

import sys

# Tables that follow from their arguments alone and take seconds, and facts about the process.
KEPT = ("sim.core.", "sim.codes.", "sim.fec.", "sim.report.fonts", "sim.link.schemes.shaped.")


def clear_caches():
    for name, module in list(sys.modules.items()):
        if name.startswith("sim.") and not name.startswith(KEPT):
            for member in list(vars(module).values()):
                if hasattr(type(member), "cache_clear") and not member.__module__.startswith(KEPT):
                    member.cache_clear()
