"""Many runs on worker processes or a cluster, for sweeps, advice and further seeds."""
