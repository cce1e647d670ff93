#' Set up the Python side
#'
#' micbio's statistics run in Python. `installMicbio()` makes a Python
#' environment for them in `tools::R_user_dir("micbio")`, from the source that
#' comes with this package; its dependencies are downloaded by pip. To use
#' another environment, name its Python in the variable `MICBIO_PYTHON`.
#' `hasMicbio()` says whether the Python side is ready.
#'
#' @param python The Python, 3.11 or later, to make the environment with.
#' @param extras Optional parts: `"genotypes"` reads VCF and BCF, and
#'     `"tables"` reads xlsx and Parquet.
#' @return `installMicbio()`: the path of the new Python, invisibly.
#'     `hasMicbio()`: `TRUE` or `FALSE`.
#' @examples
#' if (interactive() && !hasMicbio()) {
#'     installMicbio()
#' }
#' hasMicbio()
#' @export
installMicbio <- function(python = "python3", extras = character()) {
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
    # pip builds inside the source folder, and the library may be read-only.
    scratch <- tempfile()
    dir.create(scratch)
    on.exit(unlink(scratch, recursive = TRUE))
    bundled <- system.file("python", package = "micbio", mustWork = TRUE)
    file.copy(bundled, scratch, recursive = TRUE, copy.mode = FALSE)
    source <- paste0(
        file.path(scratch, "python"),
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
