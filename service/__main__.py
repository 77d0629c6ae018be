"""`python -m service` is the `coda` command."""

from service.cli.main import app

app(prog_name="coda")
