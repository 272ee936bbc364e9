"""What the policies are called, in tables and for reading."""

POLICY_LABELS = {
    "equilibrium": "game",
    "optimum": "optimum",
    "equal_rate": "equal rate",
    "uncontrolled": "as soon as possible",
}


def prefix(policy: str) -> str:
    """What a policy's metrics and columns begin with."""
    return "" if policy == "equilibrium" else f"{policy}_"
