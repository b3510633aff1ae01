"""The errors that are a user's to mend, and so are shown without a stack trace."""

from pydantic import ValidationError


class StagewireError(Exception):
    """Nothing could be done. The message says where, what, and how to mend it."""


class OrderRefusedError(StagewireError):
    """A pack, an adjustment or a close does not fit what came before it."""


def describe(error: ValidationError) -> str:
    """Each of pydantic's findings as `key: what is wrong`."""
    findings = []
    for finding in error.errors():
        key = ".".join(str(part) for part in finding["loc"])
        if finding["type"] == "extra_forbidden":
            text = "unknown key; check its spelling"
        elif finding["type"] == "missing":
            text = "is required"
        else:
            text = finding["msg"].removeprefix("Value error, ")
            if key and isinstance(finding["input"], str | int | float):
                text += f" (it is {str(finding['input'])[:60]})"
        findings.append(f"{key}: {text}" if key else text)
    return "; ".join(findings)
