test_that("the planted markers are found, with lm's coefficients", {
    needPython()
    fit <- micSelect(simulatedCross, traits, covariates = "batch")
    expect_identical(micFeatures(fit)$feature, c("c2_15", "c4_05"))
    model <- lm(y[, "growth1"] ~ x[, "c2_15"] + simulatedCross$batch)
    expect_equal(coef(fit)["c2_15", "growth1"], coef(model)[[2L]])
})

test_that("the real cross gives what Python makes of the tables", {
    needPython()
    cross <- get(load(dataFile("wasa.rda")))
    fit <- quietly(micSelect(cross, code = "partial"))
    expect_identical(nrow(as.data.frame(fit)), 59L)
    expectSamePairs(fit, quietly(micSelect(
        dataFile("growth_markers.tsv"), dataFile("growth_traits.tsv"),
        code = "partial"
    )))
})

test_that("bh-matrix equals lm and p.adjust on the growth data", {
    needPython()
    read <- function(name) {
        path <- dataFile(name)
        as.matrix(read.delim(path, row.names = 1, check.names = FALSE))
    }
    markers <- read("growth_markers.tsv")
    growth <- read("growth_traits.tsv")
    filled <- apply(markers, 2L, function(marker) {
        replace(marker, is.na(marker), mean(marker, na.rm = TRUE))
    })
    p <- apply(growth, 2L, function(trait) {
        apply(filled, 2L, function(marker) {
            coef(summary(lm(trait ~ marker)))[2L, 4L]
        })
    })
    q <- array(p.adjust(p, "BH"), dim(p), dimnames(p))
    hits <- quietly(micScan(markers, growth, method = "bh-matrix"))
    pairs <- as.data.frame(hits)
    expect_identical(nrow(pairs), sum(q <= 0.05))
    expect_equal(pairs$q_value, q[cbind(pairs$feature, pairs$response)])
    expect_identical(micSettings(hits)$engine, "r")
})

test_that("every container gives the same result", {
    needPython()
    fit <- micSelect(x, y)
    reversed <- rev(rownames(x))
    withIds <- data.frame(id = reversed, y[reversed, ], row.names = NULL)
    expectSamePairs(fit, micSelect(as.data.frame(x), withIds))
    expectSamePairs(fit, micSelect(Matrix::Matrix(x, sparse = TRUE), y))
    expectSamePairs(fit, micSelect(list(a = x[, 1:60], b = x[, -(1:60)]), y))
    twoAssays <- simulatedCross
    SummarizedExperiment::assays(twoAssays) <- list(
        empty = 0 * t(x), calls = t(x)
    )
    expectSamePairs(fit, micSelect(twoAssays, traits, assay = "calls"))
})

test_that("a MultiAssayExperiment is matched through its sample map", {
    needPython()
    need(requireNamespace("MultiAssayExperiment"), "MultiAssayExperiment")
    second <- t(x[80:1, 61:120])
    colnames(second) <- paste0("array", 1:80)
    both <- MultiAssayExperiment::MultiAssayExperiment(
        list(markers = simulatedCross[1:60, ], more = second),
        colData = S4Vectors::DataFrame(y),
        sampleMap = data.frame(
            assay = factor(rep(c("markers", "more"), each = 80L)),
            primary = c(rownames(x), rev(rownames(x))),
            colname = c(rownames(x), colnames(second))
        )
    )
    fit <- micSelect(both, traits)
    expectSamePairs(fit, micSelect(x, y))
    expect_identical(micFeatures(fit)$block, c("markers", "more"))
})

test_that("odd names cross both ways unchanged", {
    needPython()
    odd <- c("it's", "a \"b\"", "`c` d", "Zo\u00eb", "stop('run')", "NA")
    colnames(y) <- odd
    colnames(x) <- paste0(odd, colnames(x))
    rownames(x) <- rownames(y) <- paste0(odd, 1:80)
    fit <- micSelect(x, y)
    expect_identical(dimnames(predict(fit, x)), dimnames(y))
    expect_identical(micFeatures(fit)$feature[1L], colnames(x)[45L])
})

test_that("unnamed columns are numbered as R numbers them", {
    needPython()
    fit <- micSelect(unname(x), unname(y))
    first <- match("c2_15", colnames(x))
    expect_identical(micFeatures(fit)$feature[1L], as.character(first))
    expect_identical(colnames(predict(fit, unname(x))), as.character(1:6))
})
