test_that("input problems are classed conditions with Python's message", {
    needPython()
    refuses <- function(call, message) {
        expect_error(call, message, class = "micbioInputError")
    }
    refuses(micSelect(t(x), y), "wrong way round")
    refuses(micSelect(x, y, code = "partail"), "Did you mean 'partial'")
    refuses(micSelect(x, y, n_jobs = 1), "n_jobs.*camelCase")
    refuses(micSelect(replace(x, 2L, Inf), y), "strain02.*c1_01")
    refuses(micSelect(simulatedCross, traits, assay = "counts"), "genotype")
    refuses(predict(micScan(x, y), x), "no model")
    expect_warning(micSelect(x[-1L, ], y), "1 sample",
        class = "micbioInputWarning"
    )
})

test_that("loading starts no Python, and a missing one names the cure", {
    output <- inNewSession(
        c(
            "writeLines(format(isNamespaceLoaded('reticulate')))",
            "tryCatch(micSelect(diag(9), diag(9)),",
            "    micbioSetupError = function(e) cat(conditionMessage(e)))"
        ),
        MICBIO_PYTHON = tempfile()
    )
    expect_identical(output[1L], "FALSE")
    expect_match(output[2L], "There is no Python at .*installMicbio\\(\\)")
})

test_that("a Python side of another version is refused", {
    needPython()
    older <- withr::local_tempdir()
    dir.create(file.path(older, "micbio"))
    file.create(file.path(older, "micbio", "__init__.py"))
    writeLines(
        "print('micbio, version 0.0.1')",
        file.path(older, "micbio", "__main__.py")
    )
    output <- inNewSession("try(micSelect(diag(9), diag(9)))",
        PYTHONPATH = older
    )
    expect_match(toString(output), "has micbio 0.0.1.*installMicbio\\(\\)")
})

test_that("an interrupt ends the call and leaves the session usable", {
    skip_on_os("windows")
    needPython()
    output <- inNewSession(c(
        "data(simulatedCross)",
        "run <- function(...) micSelect(simulatedCross, 'growth1', ...)",
        "invisible(run())",
        "system(paste('(sleep 1; kill -INT', Sys.getpid(), ')'), wait = FALSE)",
        "stopped <- tryCatch(run(permutations = 2e4), interrupt = isFALSE)",
        "cat(is.logical(stopped), micFeatures(run())$feature)"
    ))
    expect_identical(output[length(output)], "TRUE c2_15")
})

test_that("a folder called micbio is not taken for the Python package", {
    needPython()
    withr::local_dir(withr::local_tempdir())
    dir.create("micbio")
    output <- inNewSession("try(micScan(diag(9), diag(9), method = 'x'))")
    expect_match(toString(output), "Unknown method")
})
