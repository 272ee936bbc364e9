"""What the policies are called, for reading."""

POLICY_LABELS = {
    "equilibrium": "game",
    "optimum": "optimum",
    "equal_rate": "equal rate",
    "uncontrolled": "as soon as possible",
}
