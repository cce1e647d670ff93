needPython()
data(simulatedCross, envir = environment())
x <- t(SummarizedExperiment::assay(simulatedCross))
y <- as.data.frame(SummarizedExperiment::colData(simulatedCross))

test_that("fitted values, residuals and intervals agree with lm", {
    fit <- micSelect(x, y["growth1"], code = "ric")
    plain <- lm(y$growth1 ~ x[, micPairs(fit)$feature])
    expect_equal(c(fitted(fit)), unname(fitted(plain)))
    expect_equal(augment(fit)$.resid, unname(residuals(plain)))
    expect_equal(c(residuals(fit)), unname(residuals(plain)))
    expect_equal(c(confint(fit)), as.vector(confint(plain)[-1L, ]))
})

test_that("an ExpressionSet and an experiment's name are taken as tables", {
    expected <- micPairs(micScan(x, y[paste0("growth", 1:6)]))
    traits <- t(as.matrix(y[paste0("growth", 1:6)]))
    expect_equal(micPairs(micScan(x, Biobase::ExpressionSet(traits))), expected)
    both <- MultiAssayExperiment::MultiAssayExperiment(
        list(markers = t(x), traits = traits)
    )
    expect_equal(micPairs(micScan(both, "traits"))$beta, expected$beta)
})

test_that("set.seed fixes the folds", {
    score <- function(seed) {
        withr::with_seed(
            seed, micCrossValidate(x, y["growth1"], methods = "ric")$r2
        )
    }
    expect_identical(score(1), score(1))
    expect_false(identical(score(1), score(2)))
})

test_that("random effects and dates are refused by name", {
    expect_error(micScan(simulatedCross, "growth1", ~ (1 | batch)), "random")
    y$sown <- as.Date("2020-05-01") + seq_len(nrow(y)) %% 9L
    expect_error(micScan(x, y[c("growth1", "sown")], "sown"), "is a date")
})

test_that("a plot holds the profile, and takes base R's arguments", {
    withr::local_pdf(NULL)
    hits <- micScan(simulatedCross, "growth1")
    drawn <- plot(hits, "manhattan", col = "red")
    curve <- drawn$data[drawn$data$legend == "", ]
    expect_equal(curve$y, profile(hits, "growth1")$lod)
    expect_true("red" %in% ggplot2::layer_data(drawn, 2L)$colour)
})
