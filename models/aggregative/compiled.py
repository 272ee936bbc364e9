"""How this game's inner loops are compiled."""

from ..core.compiled import compiled, inner

# Without Numba's runtime a kernel cannot allocate, but neither does it count references to the
# arrays that it passes on, which otherwise takes two thirds of the time spent on an EV.
kernel = compiled(error_model="numpy", forceinline=True, _nrt=False)
step = inner(error_model="numpy", forceinline=True, _nrt=False)
"""A part of a kernel."""
long_step = inner(error_model="numpy", _nrt=False)
"""One that is too long to copy into its callers."""
