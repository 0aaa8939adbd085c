"""Where a device is called: in this process, in processes of its own, or on a Dask cluster."""
