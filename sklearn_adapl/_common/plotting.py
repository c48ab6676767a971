"""Access to matplotlib, which is an optional extra."""

from typing import Any


def axes_for(ax: Any) -> Any:
    """Return ``ax``, or new axes in a new figure when it is None."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Displays need matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return plt.subplots(layout="constrained")[1]
