"""Place, route, install and measure replicated state in P4 networks.

What this module exports is the whole public API. docs/api.md describes it.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from p4replica.exports import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # On first use, so that the small processes of an emulation do not each import the planner.
        if name == "__all__" or not name.startswith("_"):
            import p4replica.exports as exports

            if name == "__all__" or name in exports.__all__:
                return getattr(exports, name)
        raise AttributeError(f"module 'p4replica' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
