# Copies the Python source into inst/python, so that a tarball holds it. remotes
# and pak run this before they build; `make r-tarball` does too.
target <- file.path("inst", "python")
unlink(target, recursive = TRUE)
dir.create(target, recursive = TRUE)
parts <- c("micbio", "pyproject.toml", "setup.py", "README.md", "LICENSE")
stopifnot(file.copy(file.path("..", parts), target, recursive = TRUE))
