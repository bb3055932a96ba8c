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
maxima <- apply(data, 3, function(x) {
  tolerance <- 1e-3 / (0.5 * sum(log(2 * pi * exp(1) * diag(var(x)))))
  control <- emControl(tol = c(tolerance, 1e-8), itmax = c(100, 100))
  max(replicate(10, meVVI(x, unmap(kmeans(x, 2)$cluster), control = control)$loglik), na.rm = TRUE)
})
answer <- mean(maxima)
"""

ITERATIONS = """
control <- emControl(tol = c(0, 0), itmax = c(%d, 100))
answer <- meVVV(data[, -1], unmap(data[, 1]), control = control, warn = FALSE)$loglik
"""

# Its inner iterations are capped, since they stall on nearly collinear columns.
BEST_OF_FOURTEEN = """
control <- emControl(itmax = c(%s))
answer <- Mclust(data, G = %d, control = control, verbose = FALSE)$z
"""
ITERATIONS_ALLOWED = ".Machine$integer.max, 100"  # outer and inner


@functools.cache
def available() -> bool:
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", "library(mclust)"], capture_output=True).returncode == 0


def run(body: str, data: np.ndarray) -> tuple[float, float]:
    """Seconds and `answer`. R sees the array with its axes reversed."""
    elapsed, answer = _numbers(body, data, "as.numeric(Sys.time() - began, units = 'secs')")
    return elapsed, answer


def memberships(values: np.ndarray, clusters: int) -> tuple[np.ndarray, float]:
    """n x Q, from the model that mclust picks by BIC, and the CPU seconds that it took."""
    seconds, *answer = _numbers(
        BEST_OF_FOURTEEN % (ITERATIONS_ALLOWED, clusters),
        values.T,
        "sum((proc.time() - used)[1:2])",
    )
    return np.reshape(answer, (clusters, -1)).T, seconds


def _numbers(body: str, data: np.ndarray, clock: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data.astype("<f8").tofile(Path(folder, "data.bin"))
        Path(folder, "job.R").write_text(
            "suppressMessages(library(mclust)); set.seed(0)\n"
            f"shape <- c({', '.join(map(str, data.shape[::-1]))})\n"
            "data <- array(readBin('data.bin', 'double', prod(shape), endian = 'little'), shape)\n"
            f"began <- Sys.time(); used <- proc.time()\n{body}\n"
            f"cat({clock}, format(answer, digits = 15))\n"
        )
        printed = subprocess.check_output(["Rscript", "job.R"], cwd=folder, text=True)
    return list(map(float, printed.split()))
