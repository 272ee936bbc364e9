"""Many runs at once: sweeps, and reproduction of the papers."""
