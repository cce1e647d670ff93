test_that("a result works after saveRDS and a restart", {
    needPython()
    fit <- micSelect(x, y)
    path <- withr::local_tempfile()
    saveRDS(list(fit = fit, x = x), path)
    output <- inNewSession(
        c(
            "saved <- readRDS(Sys.getenv('SAVED'))",
            "print(saved$fit)",
            "saveRDS(predict(saved$fit, saved$x), Sys.getenv('SAVED'))"
        ),
        SAVED = path
    )
    expect_identical(output, capture.output(fit))
    expect_equal(readRDS(path), predict(fit, x))
})

test_that("saveMic and readMic keep everything", {
    needPython()
    path <- withr::local_tempfile(fileext = ".h5ad")
    for (run in c(micScan, micSelect)) {
        result <- run(simulatedCross, traits, "batch", permutations = 2)
        back <- readMic(saveMic(result, path))
        for (part in c(micPairs, credibleSets, micPermutations, micSettings)) {
            expect_identical(part(back), part(result))
        }
    }
    expect_equal(predict(back, simulatedCross), predict(result, simulatedCross))
})

test_that("predictions match features by name, and equal lm's", {
    needPython()
    fit <- micSelect(x[1:60, ], y[1:60, 1L], code = "ric")
    data <- data.frame(y = y[, 1L], x[, micFeatures(fit)$feature, drop = FALSE])
    expect_equal(
        predict(fit, x[61:80, 120:1])[, 1L],
        predict(lm(y ~ ., data[1:60, ]), data[61:80, ])
    )
})

test_that("every kind of result plots and summarises, even an empty one", {
    needPython()
    withr::local_pdf(NULL)
    results <- list(
        micSelect(simulatedCross, traits), micScan(x, y, method = "bh"),
        micScan(x, y, alpha = 1e-100)
    )
    for (result in results) {
        expect_silent(plot(result))
        expect_silent(plot(result, type = "effects"))
        expect_output(print(summary(result)), "80 samples")
    }
    expect_identical(dim(coef(result)), c(0L, 6L))
})
