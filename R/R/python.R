# Holds `call`, the function that carries a request to Python. It is set on
# first use, or by micbio.r.attach() when Python hosts R.
.backend <- new.env(parent = emptyenv())

.callPython <- function(command, ...) {
    request <- .encode(list(command = command, ...))
    if (is.null(.backend$call)) {
        .backend$call <- .startPython()
    }
    .replay(.decode(.backend$call(request)))
}

.version <- function() as.character(utils::packageVersion("micbio"))

.ownEnvironment <- function() {
    file.path(tools::R_user_dir("micbio", "data"), "python")
}

.interpreter <- function(environment) {
    windows <- .Platform$OS.type == "windows"
    file.path(environment, if (windows) "Scripts/python.exe" else "bin/python")
}

.chosenPython <- function() {
    named <- path.expand(Sys.getenv("MICBIO_PYTHON"))
    if (!nzchar(named)) {
        return(.interpreter(.ownEnvironment()))
    }
    if (dir.exists(named)) {
        return(.interpreter(named))
    }
    onPath <- unname(Sys.which(named))
    if (file.exists(named) || !nzchar(onPath)) named else onPath
}

# Why this Python cannot serve, or NULL. It is asked in a process of its own,
# because reticulate binds to one Python for the rest of the session.
.pythonProblem <- function(python) {
    if (!file.exists(python)) {
        return(paste0("There is no Python at ", python, "."))
    }
    found <- tryCatch(
        system2(python, c("-P", "-m", "micbio", "--version"),
            stdout = TRUE, stderr = FALSE
        ),
        warning = function(w) character(),
        error = function(e) character()
    )
    .versionProblem(sub(".* ", "", found[length(found)]), python)
}

.versionProblem <- function(found, python) {
    if (!length(found)) {
        paste0("The Python at ", python, " does not have micbio.")
    } else if (found != .version()) {
        paste0(
            "The Python at ", python, " has micbio ", found,
            ", and the R package is ", .version(), "."
        )
    }
}

.startPython <- function() {
    python <- .chosenPython()
    problem <- .pythonProblem(python)
    if (!is.null(problem)) {
        .setupError(
            problem, " Run micbio::installMicbio()",
            if (nzchar(Sys.getenv("MICBIO_PYTHON"))) " and unset MICBIO_PYTHON",
            "."
        )
    }
    bridge <- tryCatch(.importBridge(python), error = function(e) {
        .setupError(
            "Could not load micbio from ", python, ": ",
            sub("\n.*", "", conditionMessage(e)),
            " If another Python is already running, restart R and use micbio",
            " first. Python must be built with a shared library."
        )
    })
    function(request) bridge$call(request, .adjustFamilies)
}

.importBridge <- function(python) {
    # This variable outranks every other way of choosing reticulate's Python.
    before <- Sys.getenv("RETICULATE_PYTHON")
    on.exit(Sys.setenv(RETICULATE_PYTHON = before))
    if (!nzchar(before)) on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
    Sys.setenv(RETICULATE_PYTHON = python)
    # The working directory is left out of the search: it may well hold a
    # folder called micbio.
    reticulate::py_run_string(local = TRUE, paste(sep = "\n",
        "import sys",
        "path, sys.path = sys.path, list(filter(None, sys.path))",
        "try: import micbio",
        "finally: sys.path = path"
    ))
    problem <- .versionProblem(
        reticulate::import("micbio")$`__version__`, "this session"
    )
    if (!is.null(problem)) .setupError(problem)
    reticulate::import("micbio.r.bridge")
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
#' @param extras Optional parts: `"genotypes"` reads PLINK and VCF, and
#'     `"tables"` reads xlsx and Parquet.
#' @return `installMicbio()`: the path of the new Python, invisibly.
#'     `hasMicbio()`: `TRUE` or `FALSE`.
#' @examples
#' if (interactive() && !hasMicbio()) {
#'     installMicbio()
#' }
#' hasMicbio()
#' @export
installMicbio <- function(python = Sys.which("python3"), extras = character()) {
    run <- function(command, arguments, failure) {
        if (!nzchar(command) || system2(command, shQuote(arguments)) != 0L) {
            .setupError(failure)
        }
    }
    run(
        python, c("-c", "import sys; sys.exit(sys.version_info < (3, 11))"),
        "micbio needs Python 3.11 or later: installMicbio(python = <path>)."
    )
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
