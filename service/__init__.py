"""The edge: the HTTP API, file readers, figures, the console and the `coda` command."""
