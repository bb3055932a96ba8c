"""mclust, through Rscript. R times its own loop, so that its start-up is left out."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

ABSENT = "needs R with mclust (Debian: r-cran-mclust)"

# mclust stops on the relative gain in log-likelihood, so 1e-3 a row is converted.
REFITS = """
heights <- apply(data, 3, function(x) {
  tolerance <- 1e-3 / (0.5 * sum(log(2 * pi * exp(1) * diag(var(x)))))
  control <- emControl(tol = c(tolerance, 1e-8), itmax = c(100, 100))
  max(replicate(10, meVVI(x, unmap(kmeans(x, 2)$cluster), control = control)$loglik), na.rm = TRUE)
})
answer <- mean(heights)
"""

ITERATIONS = """
control <- emControl(tol = c(0, 0), itmax = c(%d, 100))
answer <- meVVV(data[, -1], unmap(data[, 1]), control = control, warn = FALSE)$loglik
"""


@functools.cache
def available() -> bool:
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(mclust)"], capture_output=True).returncode == 0


def run(body: str, data: np.ndarray) -> tuple[float, float]:
    """Seconds and `answer`. R sees the array with its axes reversed."""
    with tempfile.TemporaryDirectory() as folder:
        data.astype("<f8").tofile(Path(folder, "data.bin"))
        Path(folder, "job.R").write_text(
            "suppressMessages(library(mclust)); set.seed(0)\n"
            f"shape <- c({', '.join(map(str, data.shape[::-1]))})\n"
            "data <- array(readBin('data.bin', 'double', prod(shape), endian = 'little'), shape)\n"
            f"began <- Sys.time()\n{body}\n"
            "cat(as.numeric(Sys.time() - began, units = 'secs'), format(answer, digits = 15))\n"
        )
        printed = subprocess.check_output(["Rscript", "job.R"], cwd=folder, text=True)
    elapsed, answer = map(float, printed.split())
    return elapsed, answer
