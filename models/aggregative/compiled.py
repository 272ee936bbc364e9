"""How this game's inner loops are compiled."""

from ..core.compiled import compiled

# Without Numba's runtime a kernel cannot allocate, but neither does it count references to the
# arrays that it passes on, which otherwise takes two thirds of the time spent on an EV.
kernel = compiled(error_model="numpy", forceinline=True, _nrt=False)
