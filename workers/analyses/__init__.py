"""The analyses. `workers.analyses.catalog` lists them all."""
