"""Private. Sweeps: many runs, on one core, all cores or a Dask cluster."""
