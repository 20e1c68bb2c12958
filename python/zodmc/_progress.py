"""One line of progress, for terminals and notebooks."""

import shutil
import sys
from time import monotonic

# A run that ends sooner shows nothing.
PATIENCE_SECONDS = 0.3
REDRAW_SECONDS = 0.1
BAR_WIDTH = 20


class ProgressLine:
    def __init__(self, wanted: bool | None) -> None:
        # A notebook paints standard error red.
        in_notebook = type(sys.stdout).__module__.startswith(("ipykernel", "google.colab"))
        self.stream = sys.stdout if in_notebook else sys.stderr
        if wanted is None:
            wanted = in_notebook or (self.stream is not None and self.stream.isatty())
        self.wanted = wanted and self.stream is not None
        self.started = monotonic()
        self.due = self.started + PATIENCE_SECONDS
        self.width = 0

    def is_due(self) -> bool:
        return self.wanted and monotonic() > self.due

    def show(self, stage: str, fraction: float, evaluations: int) -> None:
        self.due = monotonic() + REDRAW_SECONDS
        minutes, seconds = divmod(int(monotonic() - self.started), 60)
        bar = ("#" * round(fraction * BAR_WIDTH)).ljust(BAR_WIDTH, "-")
        line = f"{stage:12}{bar} {fraction:4.0%}  {minutes}:{seconds:02}"
        self.write(f"{line}  {evaluations:,} evaluations"[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        if self.width:
            self.write("", end="\r")

    def write(self, line: str, end: str = "") -> None:
        self.stream.write(f"\r{line.ljust(self.width)}{end}")
        self.stream.flush()
        self.width = len(line)
