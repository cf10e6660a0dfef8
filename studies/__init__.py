"""Many runs for one question: sweeps, advice, and the reproductions of the papers."""
