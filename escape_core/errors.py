"""The errors that callers tell apart by their type."""


class UnsupportedError(ValueError):
    """A request that is past a solver's limits, so that trying again cannot help."""


class MissingExtraError(ValueError):
    """An optional package is needed, and is not installed."""

    def __init__(self, extra: str, subject: str) -> None:
        super().__init__(extra, subject)

    def __str__(self) -> str:
        extra, subject = self.args
        return f"{subject} the '{extra}' extra. In the project's folder: pip install '.[{extra}]'"
