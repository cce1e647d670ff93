# Lints the R package, and the R scripts beside it, under the package's rules.
options(lintr.linter_file = normalizePath("R/.lintr"))
found <- c(
    lintr::lint_package("R"),
    lintr::lint_dir("tools"),
    lintr::lint_dir("benchmarks")
)
for (lint in found) print(lint)
quit(status = as.integer(length(found) > 0L))
