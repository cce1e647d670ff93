# What Python itself gives for the same data, by way of a saved result.
inPython <- function(call, ...) {
    folder <- withr::local_tempdir()
    tables <- list(...)
    for (name in names(tables)) {
        write.csv(tables[[name]], file.path(folder, paste0(name, ".csv")))
    }
    code <- paste0(
        "import micbio, os, pandas as pd, sys; os.chdir(sys.argv[1]); ",
        "read = lambda name: pd.read_csv(name + '.csv', index_col=0); ", call,
        ".to_csv('out.csv')"
    )
    .runPython(.chosenPython(), c("-P", "-W", "ignore", "-c", code, folder))
    read.csv(file.path(folder, "out.csv"), row.names = 1, check.names = FALSE)
}

test_that("R has every option that Python has, with the same default", {
    needPython()
    declared <- inPython(paste(
        "pd.DataFrame([(o.name, c, o.default) for o in",
        "__import__('micbio.options').options.OPTIONS for c in o.commands])"
    ))
    for (command in c("select", "scan")) {
        own <- formals(get(paste0(".", command)))
        theirs <- declared[declared[[2L]] == command, ]
        theirs <- theirs[!theirs[[1L]] %in% c("layer", "client"), ]
        names <- .camelCase(theirs[[1L]])
        expect_setequal(.optionNames(get(paste0(".", command))), names)
        defaults <- vapply(own[names], function(x) tolower(toString(x)), "")
        expect_identical(unname(defaults), tolower(theirs[[3L]]))
    }
})

test_that("a mixed model with factors gives Python's pairs", {
    needPython()
    kinship <- tcrossprod(scale(x)) / ncol(x)
    hits <- micScan(x, y, kinship = kinship[80:1, 80:1], hiddenFactors = 1)
    theirs <- inPython(
        "micbio.scan('x.csv','y.csv',kinship='k.csv',hidden_factors=1).pairs",
        x = x, y = y, k = kinship
    )
    columns <- c("feature", "response", "beta", "lod")
    expect_gt(nrow(theirs), 2L)
    expect_equal(micPairs(hits)[columns], theirs[columns], ignore_attr = TRUE)
    # q is one less a probability, so the file's 15 digits bound it absolutely.
    expect_lt(max(abs(micPairs(hits)$q_value - theirs$q_value)), 1e-12)
    expect_match(micChoices(hits)[["kinship"]], "mixed model")
    expect_true(glance(hits)$mixed_model)
})

test_that("cross-validation and preparation give Python's values", {
    needPython()
    scores <- micCrossValidate(x, y,
        folds = 3, methods = list(a = list(hiddenFactors = 0), b = "ric"),
        randomState = 0
    )
    theirs <- inPython(paste(
        "micbio.cross_validate('x.csv', 'y.csv', folds=3,",
        "methods={'a': {'hidden_factors': 0}, 'b': 'ric'})"
    ), x = x, y = y)
    expect_equal(scores$r2, theirs$r2)
    components <- inPython(
        "micbio.pp.principal_components(read('x'), 2)", x = x
    )
    expect_equal(micPrincipalComponents(x, 2), as.matrix(components))

    expect_equal(micRankNormal(y), qnorm((apply(y, 2, rank) - 3 / 8) / 80.25))
    expect_equal(micBinarize(y), 1 * sweep(y, 2, colMeans(y), ">="))
    common <- pmin(colMeans(x), 1 - colMeans(x)) >= 0.46
    expect_identical(micFilterFeatures(x, minMaf = 0.46), x[, common])
    kept <- micFilterFeatures(simulatedCross, minMaf = 0.46)
    expect_identical(rownames(kept), colnames(x)[common])
    widest <- sort(order(-apply(y, 2, var))[1:2])
    expect_identical(micMostVariable(y, 2), y[, widest])
    expect_length(unique(micResponseGroups(y, 3)), 3L)
    expect_identical(dim(micClusterResponses(y, 3)), c(80L, 3L))
})

test_that("covariates can be a formula, for predictions too", {
    needPython()
    book <- data.frame(y, age = seq(1, 9, length.out = 80), batch = 1:2)
    fit <- micSelect(x, book, ~ factor(batch) * poly(age, 2), code = "ric")
    model <- lm(growth1 ~ x[, "c2_15"] + factor(batch) * poly(age, 2), book)
    expect_equal(coef(fit)["c2_15", "growth1"], coef(model)[[2L]])
    expect_identical(micResponses(fit)$response, traits)
    predicted <- predict(fit, x[1:5, ], book[1:5, ])
    expect_equal(predicted[, "growth1"], fitted(model)[1:5])
    expectSamePairs(
        micSelect(simulatedCross, traits, ~batch),
        micSelect(simulatedCross, traits, "batch")
    )
})

test_that("loci are ranges, and genes can be", {
    needPython()
    place <- SummarizedExperiment::rowData(simulatedCross)["c2_15", ]
    genes <- GenomicRanges::GRanges(
        c(place$chrom, "4"), IRanges::IRanges(c(place$pos, 1), width = 500),
        gene_name = c("HERE", "AWAY")
    )
    fit <- micSelect(simulatedCross, traits, genes = genes)
    candidates <- micCandidates(fit)
    expect_identical(candidates$gene[candidates$feature == "c2_15"], "HERE")
    expect_true(IRanges::overlapsAny(micLoci(fit)["c2_15"], genes))
    expect_identical(tidy(fit)$estimate, micPairs(fit)$beta)
    expect_identical(glance(fit)$n_pairs, nrow(tidy(fit)))
})

test_that("every plot draws, with and without positions", {
    needPython()
    withr::local_pdf(withr::local_tempfile())
    genes <- data.frame(
        chrom = "2", start = 1e4 * 1:6, end = 1e4 * 1:6 + 900,
        row.names = traits
    )
    placed <- micSelect(simulatedCross, traits, positions = genes)
    for (type in c("genome", "effects", "manhattan", "qq", "locus", "steps")) {
        expect_s3_class(plot(placed, type), "ggplot")
        expect_silent(plot(micSelect(unname(x), y), type))
    }
    expect_silent(plot(placed, "eqtl"))
    drawn <- plotTraitByGenotype(x, y, "c2_15", "growth1")
    expect_equal(drawn$growth1, unname(y[, "growth1"]))
    expect_error(plot(placed, "manhattan", response = "height"), "height")
})

test_that("messages use R's names for arguments", {
    needPython()
    expect_error(micSelect(x, y, hiddenFactors = -1), "^hiddenFactors must")
    expect_error(micSelect(x, y, traits = "cis_window"), "'cis_window'")
    y[1:3, 1] <- -999
    expect_warning(micSelect(x, y), "missingCodes = list(responses = -999)",
        fixed = TRUE
    )
    fit <- micSelect(x, y, missingCodes = list(responses = -999))
    expect_identical(micResponses(fit)$n_samples[1L], 77L)
})

test_that("a sorted data frame is matched by its ID column", {
    needPython()
    shuffled <- c(41:80, 1:40)
    book <- data.frame(id = shuffled, unname(y[shuffled, ]))
    names(book)[-1L] <- traits
    numbered <- `rownames<-`(x, 1:80)
    expectSamePairs(
        micSelect(numbered, book[order(book$id), ]), micSelect(x, y)
    )
})
