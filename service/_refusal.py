"""The refusal of one option, for code that must not wait for the import of `problems` and its web framework."""

from coda_engine.errors import CodaError


def refusal(option: str, detail: str) -> CodaError:
    """In the form that a bad field of a request has."""
    return CodaError("invalid-request", f"`{option}`: {detail}.", errors=[{"pointer": f"/{option}", "detail": detail}])
