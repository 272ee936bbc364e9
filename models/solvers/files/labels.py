"""Names of rows and columns that say what they are, and that every reader takes."""

import re
import unicodedata
from typing import Any

_LONGEST_LABEL = 90  # CBC takes 100 characters, with the ending of a range's two rows
# The LP format's own words, and what its readers would begin to read as a number.
_RESERVED = re.compile(
    r"(min|max)(imi[sz]e|imum)?$|(st|subject|such|bounds?|free|end|sos|s[12]|semis?)$"
    r"|(gen|generals?|int|integers?|bin|binary|binaries)$|\d|inf|nan",
    re.IGNORECASE,
)


class Labeler:
    """`energy_balance(ev3)` in characters that every reader takes. No two labels are the same."""

    def __init__(self) -> None:
        self._label_of: dict[int, str] = {}
        self._uses: dict[str, int] = {}

    def __call__(self, component: Any) -> str:
        if id(component) not in self._label_of:
            label = spell(component)[:_LONGEST_LABEL]
            uses = self._uses[label] = self._uses.get(label, 0) + 1
            self._label_of[id(component)] = label if uses == 1 else f"{label}#{uses}"
        return self._label_of[id(component)]


def spell(component: Any) -> str:
    """Of one row or column, or of a whole family."""
    whole = component.parent_component()
    label = _plain(whole.local_name)
    if whole is not component:
        index = component.index()
        label += f"({','.join(map(_plain, index if isinstance(index, tuple) else [index]))})"
    block = component.parent_block()
    if block is not None and block.parent_block() is not None:
        return f"{spell(block)}.{label}"
    return f"_{label}" if _RESERVED.match(label) else label


def _plain(part: object) -> str:
    letters = unicodedata.normalize("NFKD", str(part))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"\W", "_", unaccented, flags=re.ASCII)


def without_row_prefixes(text: str) -> str:
    """Pyomo writes a row `x` as `c_e_x_`, and the two sides of a range as `r_l_x_` and `r_u_x_`."""
    text = re.sub(r"(?<!\S)c_[elu]_(\S+)_(?=[:\s])", r"\1", text)
    text = re.sub(r"(?<!\S)r_l_(\S+)_(?=[:\s])", r"\1.lower", text)
    return re.sub(r"(?<!\S)r_u_(\S+)_(?=[:\s])", r"\1.upper", text)
