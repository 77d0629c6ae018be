"""The `coda` command."""
