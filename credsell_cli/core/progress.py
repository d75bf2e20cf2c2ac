"""How long computations report progress without knowing who is watching."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done and the steps in all."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The default: report to nobody."""


listeners: list[Callable[[str], None]] = []
"""Who hears of a delay that is not part of a job's stages. Only the program adds one."""


def notify(message: str) -> None:
    for listener in listeners:
        listener(message)
