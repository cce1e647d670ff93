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
    named <- Sys.getenv("MICBIO_PYTHON")
    if (nzchar(named)) .findPython(named) else .interpreter(.ownEnvironment())
}

# From a path, a command on the PATH, or an environment's folder.
.findPython <- function(named) {
    named <- path.expand(named)
    if (dir.exists(named)) {
        return(.interpreter(named))
    }
    onPath <- unname(Sys.which(named))
    if (file.exists(named) || !nzchar(onPath)) named else onPath
}

# R puts the system's libraries first on the search path, where a Python from
# elsewhere would find the wrong libpython. Its own go ahead of them.
.runPython <- function(python, arguments, ...) {
    home <- dirname(dirname(normalizePath(python, mustWork = FALSE)))
    path <- c(file.path(home, "lib"), Sys.getenv("LD_LIBRARY_PATH"))
    path <- paste(path[nzchar(path)], collapse = ":")
    setting <- paste0("LD_LIBRARY_PATH=", shQuote(path))
    system2(python, shQuote(arguments), ...,
        env = if (.Platform$OS.type == "unix") setting else character()
    )
}

# The last line that Python prints; nothing if it fails.
.askPython <- function(python, arguments) {
    tryCatch(
        utils::tail(n = 1L, .runPython(python, arguments,
            stdout = TRUE, stderr = FALSE
        )),
        warning = function(w) character(),
        error = function(e) character()
    )
}

# Why this Python cannot serve, or NULL. It is asked in a process of its own,
# because reticulate binds to one Python for the rest of the session.
.pythonProblem <- function(python) {
    if (!file.exists(python)) {
        return(paste0("There is no Python at ", python, "."))
    }
    found <- .askPython(python, c("-P", "-m", "micbio", "--version"))
    .versionProblem(sub(".* ", "", found), python)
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
    withr::local_envvar(RETICULATE_PYTHON = python)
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
