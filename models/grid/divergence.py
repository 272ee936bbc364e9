"""What in a network's data is likely to have made its power flow diverge."""

import numpy as np
import pandapower

from ..core.summary import element_label
from .networks import element_names

_LEAST_IMPEDANCE_PU = 1e-9
_WIDEST_RATIO = 1.3


def network_fault(net: pandapower.pandapowerNet) -> str | None:
    """A clause that names the element and the remedy."""
    level_kv, lines, trafos = net.bus.vn_kv, net.line, net.trafo
    ohms = np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km / lines.parallel
    from_kv, to_kv = (level_kv.loc[lines[end]].to_numpy() for end in ("from_bus", "to_bus"))
    ratios = [
        trafos[f"vn_{s}_kv"] / level_kv.loc[trafos[f"{s}_bus"]].to_numpy() for s in ("hv", "lv")
    ]
    suspects = [
        (
            "line",
            ~(ohms * net.sn_mva / from_kv**2 > _LEAST_IMPEDANCE_PU),
            "has almost no impedance, so make it a closed switch",
        ),
        ("line", from_kv != to_kv, "joins buses of different vn_kv, so correct one"),
        (
            "trafo",
            np.abs(np.log(ratios)).max(axis=0, initial=0) > np.log(_WIDEST_RATIO),
            "is rated for other voltages than its buses have, so check its sides",
        ),
    ]
    for table, is_suspect, fault in suspects:
        if len(rows := np.flatnonzero(is_suspect & net[table].in_service.to_numpy())):
            kind = "line" if table == "line" else "transformer"
            return f"{element_label(kind, element_names(net, table)[rows[0]])} {fault}"
    return None
