# The Python source, read when the package is installed: from inst/python in a
# tarball that `bootstrap.R` has prepared, or from the checkout around it.
.readSource <- function(root) {
    if (!file.exists(file.path(root, "micbio", "api.py"))) {
        return(NULL)
    }
    files <- c(
        "pyproject.toml", "setup.py", "README.md", "LICENSE",
        file.path("micbio", list.files(file.path(root, "micbio"),
            "[.](py|typed|html|css|js)$",
            recursive = TRUE
        ))
    )
    paths <- c(file.path(root, files), list.files("R", full.names = TRUE))
    contents <- lapply(paths, function(path) {
        readBin(path, "raw", file.size(path))
    })
    stats::setNames(contents, c(files, file.path("R", "R", list.files("R"))))
}

.bundled <- if (identical(Sys.getenv("R_PACKAGE_NAME"), "micbio")) {
    Find(Negate(is.null), lapply(c("..", "inst/python"), .readSource))
}

# pip builds inside the source folder, so it gets one of its own.
.unpackSource <- function(folder) {
    if (is.null(.bundled)) {
        .setupError(
            "This copy of the R package was built without the Python source. ",
            "Name a clone or an unpacked archive of micbio: ",
            "installMicbio(source = <folder>)."
        )
    }
    for (name in names(.bundled)) {
        path <- file.path(folder, name)
        dir.create(dirname(path), showWarnings = FALSE, recursive = TRUE)
        writeBin(.bundled[[name]], path)
    }
    folder
}

#' Set up the Python side
#'
#' micbio's statistics run in Python. `installMicbio()` makes a Python
#' environment for them in `tools::R_user_dir("micbio")`, from the source that
#' comes with this package; its dependencies are downloaded by pip. To use
#' another environment, name its Python in the variable `MICBIO_PYTHON`.
#' `hasMicbio()` says whether the Python side is ready.
#'
#' @param python The Python, 3.11 or later, to make the environment with.
#' @param extras Optional parts: `"genotypes"` reads VCF, BCF and pgen, and
#'     `"tables"` reads xlsx and Parquet.
#' @param source A clone or an unpacked archive of micbio, to use in place of
#'     the source that comes with this package.
#' @return `installMicbio()`: the path of the new Python, invisibly.
#'     `hasMicbio()`: `TRUE` or `FALSE`.
#' @examples
#' if (interactive() && !hasMicbio()) {
#'     installMicbio()
#' }
#' hasMicbio()
#' @export
installMicbio <- function(python = "python3", extras = character(),
                          source = NULL) {
    scratch <- tempfile()
    on.exit(unlink(scratch, recursive = TRUE))
    source <- if (is.null(source)) .unpackSource(scratch) else source
    run <- function(python, arguments, failure) {
        if (.runPython(python, arguments) != 0L) .setupError(failure)
    }
    # It says where it really is, since the command may be a version manager's.
    python <- .askPython(.findPython(python), c(
        "-c", "import sys; sys.version_info < (3, 11) or print(sys.executable)"
    ))
    if (!length(python)) {
        .setupError(
            "micbio needs Python 3.11 or later: installMicbio(python = <path>)."
        )
    }
    run(
        python, c("-m", "venv", .ownEnvironment()),
        "Python could not make an environment; on Debian, install python3-venv."
    )
    source <- paste0(
        normalizePath(source, mustWork = TRUE),
        if (length(extras)) paste0("[", paste(extras, collapse = ","), "]")
    )
    own <- .interpreter(.ownEnvironment())
    run(
        own, c("-m", "pip", "install", "--quiet", source),
        "pip could not install micbio; its messages are above."
    )
    message("micbio's Python side is ready: ", own)
    invisible(own)
}

#' @rdname installMicbio
#' @export
hasMicbio <- function() {
    !is.null(.backend$call) || is.null(.pythonProblem(.chosenPython()))
}
